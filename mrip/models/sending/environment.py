"""The environment variables that a model seems to read, for hosts that have others."""

import os
import re
from collections.abc import Iterator
from types import CodeType

from mrip.models.model import Model
from mrip.models.survey import ModelSurvey

# These describe a host or its job, so each keeps its own.
_OF_THE_HOST = re.compile(r"PATH|HOME|HOSTNAME|USER|PWD|TE?MP(DIR)?|(SLURM|PBS|LD|CUDA|DASK)_\w+")
_QUOTED = re.compile(rb"""["'](\w+)["']""")


def named_variables(model: Model, survey: ModelSurvey | None) -> dict[str, str]:
    """Those whose names stand as text in its code."""
    texts = (_QUOTED.findall(source) for source in model.snapshot.sources.values())
    names = {name.decode() for found in texts for name in found}
    for function in survey.functions if survey else ():
        names.update(_texts_in(function.__code__))
    return {n: os.environ[n] for n in names & os.environ.keys() if not _OF_THE_HOST.fullmatch(n)}


def _texts_in(code: CodeType) -> Iterator[str]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _texts_in(constant)
        elif isinstance(constant, str):
            yield constant
