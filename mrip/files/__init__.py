"""Readers of saved output. docs/files.md lists the formats and the limits."""

from pathlib import Path

from mrip.files.delimited import Delimited
from mrip.files.lines import Lines
from mrip.files.npy import open_npy
from mrip.files.omnet import Vectors
from mrip.files.source import Dialect, Source


def open_file(path: str, dialect: Dialect) -> Source:
    """The reader that fits a file; "-" is standard input."""
    kind = Path(path.lower().removesuffix(".gz")).suffix
    if kind == ".npy":
        return open_npy(path)
    if kind == ".vec":
        return Vectors(path, dialect)
    return Delimited(Lines(path, dialect.encoding), dialect)
