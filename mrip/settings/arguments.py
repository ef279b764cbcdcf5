"""The arguments that are each experiment's own, and those that say how to read saved output."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mrip.errors import UsageError
from mrip.settings.allowed import Allowed
from mrip.settings.table import Table, at_least, one_of, option

Grid = Mapping[str, Iterable[Any]]
Named = Mapping[str, Mapping[str, Any]]
Systems = Named | Iterable[Mapping[str, Any]] | Any  # or a frame, with a row for each


@dataclass(frozen=True)
class Arguments(Table):
    """Those of one kind of experiment, beside the options. `run` has none."""

    refused: ClassVar[tuple[str, ...]] = ()  # options that make no sense for it

    @classmethod
    def options_in(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """What is left of a call's keywords, for `Options` and `Setup`."""
        return cls.others(keywords)

    def varied(self) -> list[str]:
        """Parameters that every system sets for itself, as far as can be told beforehand."""
        return []


def _allowed() -> Any:
    return option(
        "leave out the points that break this condition, such as 's < S'; in Python also a "
        "function of the varied parameters",
        form="text",
        metavar="CONDITION",
    )


def _common_random_numbers() -> Any:
    return option(
        "give run i of every system the same streams, or pair saved runs",
        True,
        form="negation",
        flags=("--independent",),
    )


@dataclass(frozen=True)
class SweepArguments(Arguments):
    """Which systems there are."""

    vary: Grid | None = option(
        "the values of parameters, of which every combination is a system",
        form="values by parameter",
        metavar="NAME=A,B,…",
    )
    systems: Systems | None = option(
        "or else a table with a column for each parameter and a row for each system; in Python a "
        "frame, a list of dicts, or a dict of dicts by name",
        form="table of systems",
        metavar="FILE",
    )
    allowed: Allowed | None = _allowed()

    def varied(self) -> list[str]:
        if isinstance(self.vary, Mapping):
            return list(self.vary)
        if isinstance(self.systems, list) and self.systems:
            points = [each for each in self.systems if isinstance(each, Mapping)]
            return [name for name in next(iter(points), ()) if all(name in p for p in points)]
        return list(getattr(self.systems, "columns", ()))


@dataclass(frozen=True)
class CompareArguments(SweepArguments):
    """Which systems are set against which, and how."""

    refused = ("pace",)

    baseline: str | None = option(
        "the system that the others are set against (default: the first)",
        form="text",
        metavar="NAME",
    )
    all_pairs: bool = option("set every system against every other", False, form="switch")
    common_random_numbers: bool = _common_random_numbers()
    relative: bool = option(
        "give each difference as a share of the baseline, so that 0.3 is 30%", False, form="switch"
    )


@dataclass(frozen=True)
class GoalArguments(Arguments):
    """What `select` and `search` are after."""

    refused: ClassVar[tuple[str, ...]] = (
        "replications",
        "precision",
        "abs_precision",
        "joint",
        "pace",
    )

    minimise: str | None = option(
        "an estimate, or a varied parameter", form="text", metavar="NAME", alias="minimize"
    )
    maximise: str | None = option("the same", form="text", metavar="NAME", alias="maximize")
    tolerance: float | None = option(
        "the smallest difference in that estimate that matters; under a budget it may be left out",
        metavar="D",
    )
    subject_to: str | Sequence[str] = option(
        "constraints with their tolerances, such as 'wait:>30 <= 0.05 +- 0.005'",
        (),
        form="list",
        metavar="CONSTRAINT",
    )


@dataclass(frozen=True)
class SelectArguments(GoalArguments, SweepArguments):
    """A goal, and the systems to choose from."""

    common_random_numbers: bool = _common_random_numbers()


@dataclass(frozen=True)
class SpaceArguments(Arguments):
    """Where `search` looks."""

    over: Mapping[str, Any] | None = option(
        "each parameter's bounds, in Python as a tuple, or its choices, as a list; it takes whole "
        "numbers unless a bound has a decimal point. After the bounds, log makes each order of "
        "magnitude count alike",
        form="bounds by parameter",
        metavar="NAME=LOW:HIGH[:log]|A,B,…",
    )

    def varied(self) -> list[str]:
        return list(self.over) if isinstance(self.over, Mapping) else []


@dataclass(frozen=True)
class SearchArguments(GoalArguments, SpaceArguments):
    """A goal, a space, and how long to explore it."""

    refused = (*GoalArguments.refused, "importance_sampling")

    allowed: Allowed | None = _allowed()
    points: int | None = option(
        "how many to try at most (default: it goes on while it gains)", check=at_least(2)
    )
    start: Mapping[str, Any] | None = option(
        "a known good point, such as today's setting; the result says how much better the best is",
        form="pairs",
        flags=("--start",),
        metavar="NAME=VALUE",
    )


@dataclass(frozen=True)
class CoverageArguments(Arguments):
    """The shape of a coverage study."""

    refused = ("runs_csv",)

    truth: float | None = option("the true value; built-in models know their own", metavar="X")
    runs: int = option(
        "the number of experiments (default 1000); under Schmidt's protocol, the least number",
        1000,
        check=at_least(1),
    )
    workers: int = option(
        "the replications within each experiment (default 1)",
        1,
        flags=("-n", "--workers"),
        check=at_least(1),
    )
    observations: int | None = option(
        "a fixed sample size in place of stopping at a precision", check=at_least(1)
    )
    protocol: str = option(
        "all (default) counts each. drop-short drops those shorter than the mean by more than a "
        "standard deviation. schmidt also goes on until 200 of the rest have missed",
        "all",
        form="text",
        metavar="P",
        check=one_of("all", "drop-short", "schmidt"),
    )
    processes: int | None = option(
        "how many experiments run at once (default: one per usable core)"
    )

    @classmethod
    def options_in(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """What the other experiments call workers are its processes."""
        return cls.others(keywords) | {"workers": keywords.get("processes")}

    def given(self) -> dict[str, Any]:
        """All that decide the study, since the defaults of a study are worth stating."""
        return {name: value for name, value in vars(self).items() if name != "processes"}


def _one_sheet(name: str, value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    if len(value) != 1:
        raise UsageError("one sheet is read at a time; save each as a file to have them all")
    return value[0]


@dataclass(frozen=True)
class ReadingArguments(Table):
    """How to read saved output, for `analyse` and `compare`."""

    by: str | None = option(
        "a column that tells replications, or terminating runs, apart",
        form="text",
        metavar="COLUMN",
    )
    group: str | list[str] | None = option(
        "columns whose labels are analysed apart, as wait[nurse] and wait[bed]; for compare, those "
        "that name each row's system",
        form="list",
        metavar="COLUMN",
    )
    pool: str | list[str] | None = option(
        "columns by which mrip must not split the table, though it would",
        form="list",
        metavar="COLUMN",
    )
    where: Mapping[str, Any] | str | list[str] | None = option(
        "the rows to keep, such as resource=nurse; in Python also as a dict",
        form="list",
        metavar="COLUMN=VALUE",
    )
    time: str | bool | None = option(
        "a column of times; each value then holds until the next row's. For a .vec file the flag "
        "alone, or True",
        form="text or time",
        metavar="COLUMN",
    )
    cumulative: str | list[str] | None = option(
        "COLUMN:COUNT_COLUMN, a running average to undo", form="list", metavar="COLUMN:COUNT"
    )
    curve: str | None = option(
        "a column of steps or times; each output is then a curve over it",
        form="text",
        metavar="COLUMN",
    )
    skip: int | None = option("the lines to pass over before the table", check=at_least(0))
    delimiter: str | None = option(
        "of a text file: a character, tab or space (default: detected)", form="text", metavar="D"
    )
    decimal: str | None = option(". or , (default: detected)", form="text", metavar="MARK")
    encoding: str | None = option("such as cp1251 (default: detected)", form="text", metavar="NAME")
    sheet: str | None = option(
        "of an .xlsx workbook (default: the first)",
        form="one text",
        metavar="NAME",
        check=_one_sheet,
    )
