"""The options that all experiments share, and what a saved one makes of each."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from mrip.errors import UsageError
from mrip.literals import literal
from mrip.settings.table import (
    Table,
    at_least,
    by_estimate,
    fraction,
    is_number,
    one_of,
    option,
    positive,
)

DEFAULT_PRECISION = 0.05
DEFAULT_CONFIDENCE = 0.95
FULL_AUDIT = "full"

Precision = float | Mapping[str, float] | None
PathLike = str | os.PathLike[str]


class DaskClient(Protocol):
    """A `distributed.Client`, for those who have not installed Dask too."""

    def nthreads(self) -> Any: ...


def _transport(name: str, value: Any) -> Any:
    if isinstance(value, str) and "://" in value:
        raise UsageError(f"give a Dask scheduler's address as scheduler, and not as {name}")
    if isinstance(value, str):
        return one_of("local", "mpi", "inline", "dask")(name, value)
    if isinstance(value, type) or not hasattr(value, "nthreads"):
        raise UsageError(
            f"{name} is a name or a distributed.Client, not a {type(value).__name__}. "
            "For a Dask cluster, give cluster.get_client()."
        )
    return value


def _audit(name: str, value: Any) -> Any:
    """As text, such as "full" or "512,full": a reach for each audit of the experiment."""
    parts = value.split(",") if isinstance(value, str) else value
    reaches = []
    for part in parts if isinstance(parts, list | tuple) and parts else [parts]:
        reach = literal(part.strip()) if isinstance(part, str) else part
        is_count = is_number(reach) and reach >= 0
        if reach != FULL_AUDIT and not is_count:
            raise UsageError(
                f"{name} must be {FULL_AUDIT!r} or a count of 0 or more, not {value!r}"
            )
        reaches.append(FULL_AUDIT if reach == FULL_AUDIT else str(int(reach)))
    return ",".join(reaches)


def _mapping(name: str, value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise UsageError(f"{name} must be a dict such as {{'rho': 0.9}}, not {value!r}")
    return value


def _path(name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        raise UsageError(f"{name} must be a file's path, not {value!r}")
    return value


def _names(name: str, value: Any) -> Any:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return value


@dataclass(frozen=True)
class Options(Table):
    """What decides an experiment's answer."""

    estimate: Any = option(
        "what to estimate, such as wait, wait:std, wait:p95, 'wait:>5', cost:/parts or "
        "parts:rate (default: every mean)",
        form="list",
        metavar="NAME",
        check=_names,
        accepts="str | int | Iterable[str | int] | None",
        binds=True,
        on_files=True,
    )
    precision: Precision = option(
        "the half-width wanted, relative to the estimate (default 0.05); may differ by estimate",
        form="numbers by estimate",
        metavar="[NAME=]P",
        check=by_estimate(fraction),
        inherited=True,
        on_files=True,
    )
    abs_precision: Precision = option(
        "the half-width wanted, in the output's units; with both precisions, either suffices",
        form="numbers by estimate",
        metavar="[NAME=]H",
        check=by_estimate(positive),
        inherited=True,
        on_files=True,
    )
    confidence: float | None = option(
        "how often an interval is to hold the true value (default 0.95)",
        metavar="C",
        check=fraction,
        inherited=True,
        on_files=True,
    )
    joint: bool | None = option(
        "make all intervals hold together at that confidence",
        form="switch",
        inherited=True,
        on_files=True,
    )
    method: Any = option(
        "a method from 'mrip methods' (default auto, and the only one for compare, select and "
        "search); may differ by estimate",
        "auto",
        form="texts by estimate",
        metavar="[NAME=]M",
        accepts="str | Method | Mapping[str, str | Method]",
        binds=True,
        on_files=True,
    )
    warmup: Any = option(
        "a warm-up rule, or the observations to drop from each replication (default auto)",
        form="text",
        metavar="W",
        accepts="str | float | Warmup | None",
        binds=True,
        on_files=True,
    )
    period: int | None = option(
        "the observations in one cycle of the output; only whole cycles count",
        check=at_least(2),
        binds=True,
        on_files=True,
    )
    terminating: bool | None = option(
        "each run ends, and counts as one observation",
        form="switch",
        binds=True,
        on_files=True,
    )
    min_observations: int | None = option(
        "do not stop before this many observations, or runs; replaces the usual minimums "
        "and the audit",
        check=at_least(1),
        accepts="float | None",
        inherited=True,
        on_files=True,
    )
    params: Mapping[str, Any] | None = option(
        "the model's parameters",
        form="pairs",
        metavar="NAME=VALUE",
        flags=("--set",),
        check=_mapping,
        binds=True,
    )
    seed: int | None = option(
        "makes the answer repeatable (default: a fresh one)",
        check=at_least(0),
        binds=True,
        accepts="SupportsIndex | None",
    )
    replications: int | None = option(
        "make exactly this many runs of a terminating model",
        check=at_least(2),
        inherited=True,
    )
    warmup_time: float | None = option(
        "the simulated time at which the warm-up ends", metavar="T", check=positive, binds=True
    )
    period_time: float | None = option(
        "the simulated time of one cycle; only whole cycles count",
        metavar="T",
        check=positive,
        binds=True,
    )
    min_sim_time: float | None = option(
        "do not stop before each replication has reached this simulated time",
        metavar="T",
        check=positive,
        inherited=True,
    )
    max_sim_time: float | None = option(
        "the simulated time at which a replication, or each terminating run, ends",
        metavar="T",
        check=positive,
    )
    max_observations: int | None = option(
        "a budget of observations, or runs, over all replications",
        check=at_least(1),
        accepts="float | None",  # so that 1e6 will do
    )
    max_time: float | None = option(
        "a budget of real time, in seconds", metavar="SECONDS", check=positive
    )
    audit: Any = option(
        "how far to check the answer, whatever the clock says: full, or up to this many "
        "observations or runs (default: for 2 seconds, or a quarter of the time spent)",
        form="text",
        metavar="N",
        check=_audit,
        accepts="str | float | Sequence[str | float] | None",
    )
    run_timeout: float | None = option(
        "fail if one run, or one silence of a replication, lasts longer",
        metavar="SECONDS",
        check=positive,
    )
    pad: Literal["last", "zero"] | None = option(
        "how a curve goes on after its run has ended: last, or zero",
        form="text",
        metavar="HOW",
        check=one_of("last", "zero"),
        binds=True,
        on_files=True,
    )
    every: float | None = option(
        "give each level of a terminating model as a curve too, read at this interval of time",
        metavar="T",
        check=positive,
        binds=True,
    )
    controls: bool | None = option(
        "use control variates: take the luck of the model's draws out of the estimates",
        form="switch",
        binds=True,
    )
    probe: bool | None = option(
        "before an answer stands, look for rare events in a few runs with a draw moved far out "
        "(default: yes, unless replications or min_observations is given)",
        form="open toggle",
        inherited=True,
    )
    importance_sampling: bool | None = option(
        "force the rare events that probes find, and weight the runs, instead of waiting for them",
        form="switch",
        inherited=True,
    )
    strict: bool = option(
        "stop at a mistake that the results show, such as a fixed seed; else only warn of it",
        True,
        form="toggle",
        inherited=True,
        on_files=True,
    )
    pace: Literal["lockstep", "free"] = option(
        "lockstep (default, repeatable), or free for machines of unequal speed",
        "lockstep",
        form="text",
        metavar="P",
        check=one_of("lockstep", "free"),
    )
    pattern: str | None = option(
        "a regular expression that finds a program's observations, with a named group for each",
        form="text",
        metavar="REGEX",
        binds=True,
        for_programs=True,
    )
    trace: bool | None = option(
        "a program prints lines of 'time value' or 'time name value'",
        form="switch",
        binds=True,
        for_programs=True,
    )
    level: Any = option(
        "an output of such a program that is a level, and so is weighted by time",
        form="list",
        metavar="NAME",
        check=_names,
        accepts="str | Iterable[str] | None",
        binds=True,
        for_programs=True,
    )
    result_file: str | None = option(
        "a terminating program writes its results to this file, within each run's own folder",
        form="text",
        metavar="FILE",
        binds=True,
        for_programs=True,
    )
    own_folder: bool | None = option(
        "start a program in a new, empty folder each time",
        form="switch",
        inherited=True,
        for_programs=True,
    )
    quiet: bool = option("hide what the model prints", False, form="switch")  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        for early in ("warmup_time", "min_sim_time"):
            if (getattr(self, early) or 0) >= (self.max_sim_time or math.inf):
                raise UsageError(f"max_sim_time must be later than {early}")
        if (self.min_observations or 0) > (self.max_observations or math.inf):
            raise UsageError("min_observations cannot be more than max_observations")
        self._refuse_together("period", "period_time")
        self._refuse_together("replications", "min_observations")
        self._refuse_together("replications", "max_observations")
        self._refuse_together("audit", "replications")
        self._refuse_together("audit", "min_observations")
        if self.importance_sampling and self.probe is False:
            raise UsageError("importance_sampling forces what probes find, so leave probe on")
        if self.every and self.terminating is False:
            raise UsageError("every makes curves of the runs of a terminating model")
        if self.replications and self.terminating is False:
            raise UsageError("replications counts the runs of a terminating model")

    def _refuse_together(self, one: str, other: str) -> None:
        if getattr(self, one) and getattr(self, other):
            raise UsageError(f"give {one} or {other}, not both")


@dataclass(frozen=True)
class Setup(Table):
    """Where an experiment runs, and what it writes on the way."""

    workers: int | None = option(
        "processes, each one replication in steady state (default: one per usable core)",
        flags=("-n", "--workers"),
        check=at_least(1),
    )
    transport: Any = option(
        "local, mpi, inline or dask; in Python also a Dask client (default: mpi under a launcher, "
        "else local)",
        form="text",
        metavar="T",
        check=_transport,
        accepts='Literal["local", "mpi", "inline", "dask"] | DaskClient | None',
    )
    scheduler: str | None = option(
        "a Dask scheduler's address, or its scheduler file", form="text", metavar="ADDRESS"
    )
    save: PathLike | None = option(
        "write the state to this file as the experiment goes",
        form="text",
        metavar="FILE",
        check=_path,
    )
    resume: PathLike | None = option(
        "continue from this file; it need not exist yet if it is also the one to save",
        form="text",
        metavar="FILE",
        check=_path,
    )
    overwrite: bool = option("let save replace an earlier experiment", False, form="switch")
    allow_changes: bool = option(
        "go on although the model or its parameters differ from the saved ones, or between hosts",
        False,
        form="switch",
    )
    runs_csv: PathLike | None = option(
        "write one row for each run of a terminating model",
        form="text",
        metavar="FILE",
        check=_path,
    )
    progress: bool | None = option(
        "show progress on standard error; in Python, False also hides the warnings",
        form="toggle",
        on_files=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scheduler is not None:
            if not isinstance(self.scheduler, str | os.PathLike):
                raise UsageError("scheduler is an address or a file; give a client as transport")
            object.__setattr__(self, "scheduler", os.fspath(self.scheduler))
            if self.transport not in (None, "dask"):
                raise UsageError("scheduler is for the transport 'dask'; leave one of the two out")
            object.__setattr__(self, "transport", "dask")


# The options that `replay` takes: those that shape one run.
REPLAYED = (
    "params",
    "seed",
    "terminating",
    "warmup",
    "warmup_time",
    "max_sim_time",
    "max_observations",
    "every",
    "quiet",
    *(name for name, row in Options.rows().items() if row.for_programs),
)


_TOGGLES = [name for name, row in Options.rows().items() if row.form.endswith("toggle")]


def flags_of(options: Mapping[str, Any]) -> list[str]:
    """The words that give these options on a command line."""
    words = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if name == "params":
            words += [f"--set={key}={each!r}" for key, each in value.items()]
        elif isinstance(value, Mapping):  # by estimate; the key "" stands for all the rest
            words += [
                f"{flag}={key}={each}" if key else f"{flag}={each}" for key, each in value.items()
            ]
        elif isinstance(value, bool):
            if value:
                words.append(flag)
            elif name in _TOGGLES:
                words.append(f"--no-{name}")
        else:
            for each in value if isinstance(value, list) else [value]:
                words += [flag, str(each)]
    return words
