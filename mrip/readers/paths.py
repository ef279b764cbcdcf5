"""The files behind what the user names: a folder's, and a copy of what comes through a pipe."""

import contextlib
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from mrip.errors import UsageError

PARQUET = [".parquet", ".pq"]
KINDS = [".sca", ".vec", ".csv", ".tsv", *PARQUET, ".xml", ".xlsx", ".npy", ".xvg"]
KINDS += [".dat", ".txt", ".log", ".out"]
_LESSER = {".vec": ".sca", ".log": "", ".out": "", ".txt": ""}  # give way to this kind, or to any


class Piped(str):
    """A pipe's name, with the path of a copy that can be read twice."""

    copy: str


def kind_of(path: str) -> str:
    return Path(path.lower().removesuffix(".gz")).suffix


def is_saved_output(given: Any) -> bool:
    """Whether it is data, and neither a model nor a program with its arguments."""
    if isinstance(given, list | tuple):
        return len(given) > 0 and all(map(_is_data, given))
    return _is_data(given)


def _is_data(given: Any) -> bool:
    if not isinstance(given, str | os.PathLike):
        return hasattr(given, "__len__") and not callable(given)
    path = os.fspath(given)
    exists = os.path.exists(path) and not (path.endswith(".py") or os.access(path, os.X_OK))
    return path == "-" or exists or os.path.isdir(path) or kind_of(path) in KINDS


def files_behind(path: str, stack: contextlib.ExitStack) -> list[str]:
    """ "-" is standard input. Copies last as long as the `stack`."""
    if os.path.isdir(path):
        return [path] if partitions_of(path) else _in_folder(path)
    is_a_pipe = os.path.exists(path) and not os.path.isfile(path)
    if path == "-" or is_a_pipe:
        return [_copied(path, stack)]
    return [path]


def partitions_of(folder: str) -> list[str]:
    """The Parquet files under its folders such as `tills=2`."""
    files = (str(each) for each in Path(folder).glob("*=*/**/[!._]*") if each.is_file())
    return sorted((each for each in files if kind_of(each) in PARQUET), key=_by_its_numbers)


def partition_labels(paths: list[str]) -> dict[str, dict[str, str]]:
    """By path: the folders such as `tills=2` that a Parquet file lies in, unless all do."""
    found = {path: re.findall(r"([^/\\=]+)=([^/\\]*)[/\\]", path) for path in paths}
    shared = set.intersection(*map(set, found.values())) if found else set()
    return {
        path: dict(pair for pair in pairs if pair not in shared and kind_of(path) in PARQUET)
        for path, pairs in found.items()
    }


def _by_its_numbers(name: str) -> str:
    """A key that sorts run2 before run10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _in_folder(folder: str) -> list[str]:
    names = [name for name in os.listdir(folder) if not name.startswith((".", "~$"))]
    names.sort(key=_by_its_numbers)
    kinds = dict.fromkeys(kind for kind in map(kind_of, names) if kind in KINDS)
    chief = [k for k in kinds if k not in _LESSER or (_LESSER[k] and _LESSER[k] not in kinds)]
    if len(chief := chief or list(kinds)) != 1:
        holds = f"holds {' and '.join(chief)} files" if chief else "holds no file of a known kind"
        raise UsageError(f"the folder {folder} {holds}; name the files themselves")
    return [os.path.join(folder, name) for name in names if kind_of(name) == chief[0]]


def _copied(path: str, stack: contextlib.ExitStack) -> Piped:
    piped = Piped("standard input" if path == "-" else path)
    try:
        piped.copy = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "piped")
        pipe = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
        with open(piped.copy, "wb") as copy:
            shutil.copyfileobj(pipe, copy)
    except OSError as error:
        raise UsageError(
            f"cannot keep a copy of {piped} in the temporary folder: {error.strerror}. "
            "Save it to a file, and name that."
        ) from None
    return piped
