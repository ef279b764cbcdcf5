"""Doubts on how runs are laid over each other: by position, or from each one's first date.

An array that never falls may be a running total, or the times of the arrays beside it. The data
cannot prove which. So the stronger the signs of a clock, the louder mrip is about its guess.
"""

import math
from collections.abc import Container, Iterable

import numpy as np

from mrip.analyser.samples.run_data import column
from mrip.errors import GuardError
from mrip.protocol.messages import FIRST_DATE, Rise, Runs

FEW_TIES = 0.1  # of all steps; a running count mostly stands still more often, and a clock less

Dates = dict[str, tuple[float, float]]  # by output: the earliest and the latest start, in days


class SuspectedClock:
    """An array that has not fallen in any run so far."""

    def __init__(self, name: str, beside: str) -> None:
        self._name, self.beside = name, beside
        self._marks = b""  # of the longest run
        self._lengths: set[int] = set()
        self._steps = self._ties = self._measured_steps = 0
        self.has_risen = False
        self.differs = False  # between runs; or else position and time are the same thing

    def add(self, rise: Rise) -> None:
        shorter, self._marks = sorted([rise.marks, self._marks], key=len)
        self.differs = self.differs or not self._marks.startswith(shorter)
        self.has_risen = self.has_risen or rise.ties < rise.steps - 1
        self._lengths.add(rise.steps)
        self._steps += rise.steps
        self._ties += rise.ties
        self._measured_steps += 0 if rise.counted else rise.steps

    @property
    def is_probable(self) -> bool:
        """It looks like the times of events."""
        return self._is_measured and len(self._lengths) > 1

    @property
    def is_plausible(self) -> bool:
        has_a_sign = self._is_measured or len(self._lengths) > 1
        return has_a_sign and self._ties < FEW_TIES * self._steps

    @property
    def _is_measured(self) -> bool:
        return self._measured_steps > self._steps / 2

    def __str__(self) -> str:
        return (
            f"{self._name} may hold the times of {self.beside}, but runs are lined up by "
            "position. If it does, give the values to rep.level, with every (--every); if not, "
            "return the steps too, as an array named 'step'"
        )


class LiningUp:
    """Takes the runs of one system in order, and says what was guessed in lining them up."""

    def __init__(self, left_out: Container[str]) -> None:
        """`left_out` holds the arrays that have proved to be no curves, and so harm nothing."""
        self._left_out = left_out
        self.first_dates: Dates = {}
        self._suspects: dict[str, SuspectedClock] = {}
        self._arrays: set[str] = set()  # that any run has returned

    def add(self, runs: Runs, part: slice) -> None:
        for name, previews in runs.texts.items():
            rises = runs.rises.get(name, [None] * len(previews))
            for preview, rise in zip(previews[part], rises[part], strict=True):
                if preview is not None:
                    self._add_array(name, rise)
        for fact, data in runs.facts.items():
            if fact.startswith(FIRST_DATE):
                dates = column(data)[part]
                _widen(self.first_dates, fact.removeprefix(FIRST_DATE), dates[~np.isnan(dates)])

    def _add_array(self, name: str, rise: Rise | None) -> None:
        if rise is None:
            self._suspects.pop(name, None)
        elif name not in self._arrays:
            self._suspects[name] = SuspectedClock(name, rise.beside)
        self._arrays.add(name)
        if rise and name in self._suspects:
            self._suspects[name].add(rise)

    def refuse_probable_clock(self) -> None:
        for clock in self._clocks():
            if clock.is_probable:
                raise GuardError(f"{clock}.")

    def warnings(self) -> list[str]:
        clocks = [each for each in self._clocks() if each.is_plausible and not each.is_probable]
        return [*map(str, clocks[:1]), *date_warnings([self.first_dates])]

    def notes(self) -> list[str]:
        """One is enough, since the remedy is the same."""
        clocks = self._clocks()
        if any(each.is_plausible or each.is_probable for each in clocks):
            return []
        return [f"{clock}." for clock in clocks[:1]]

    def _clocks(self) -> list[SuspectedClock]:
        differing = (each for each in self._suspects.values() if each.differs and each.has_risen)
        return [each for each in differing if each.beside not in self._left_out]


def date_warnings(systems: Iterable[Dates]) -> list[str]:
    """For the runs of these systems, taken together."""
    dates: Dates = {}
    for own in systems:
        for name, span in own.items():
            _widen(dates, name, span)
    return [
        f"{name} starts on dates from {_spelt(earliest)} to {_spelt(latest)}, and each run is "
        "counted from its own first. For a curve by the calendar, reindex every run to the same "
        "dates"
        for name, (earliest, latest) in dates.items()
        if earliest < latest
    ]


def _widen(dates: Dates, name: str, seen: Iterable[float]) -> None:
    for date in seen:
        earliest, latest = dates.get(name, (math.inf, -math.inf))
        dates[name] = min(earliest, date), max(latest, date)


def _spelt(days: float) -> str:
    return str(np.datetime_as_string(np.datetime64(round(days * 86400), "s"), unit="auto"))
