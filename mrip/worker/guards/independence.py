"""Tests, in a worker, that terminating runs do not depend on those that came before.

A run is made again later. If its result differs, the seed does not repeat the model, which is only
worth a warning: a buffer of random numbers does no harm. Harm shows in the results. They follow
each other closely, or differ from those that the model gives when its variables are put back.
An output that follows the real clock does that too, and is no harm.
"""

import functools
import math
import time
from collections.abc import Callable

import numpy as np

from mrip.errors import GuardError
from mrip.models.digest import digest
from mrip.protocol.messages import IS_CLOCK, IS_NUMBER, Heartbeat, Remark, Unrepeatable
from mrip.stats.ranks import serial_z, shift_z, sign_z
from mrip.stats.summaries.cells import Floats
from mrip.worker.guards.real_time import (
    Timed,
    clock_readings,
    follows_clock,
    may_tell_time,
    tells_time,
)
from mrip.worker.link import Link
from mrip.worker.observing.records import Record
from mrip.worker.observing.run_columns import RunResult
from mrip.worker.state import ModelState
from mrip.worker.system import System

# After how many of this worker's runs the first is made again. The first of these applies only
# if a variable has changed, so that a slow model with few runs pays nothing.
REPEATS = (2, 32, 128, 512)
# Pairs of runs, with kept and with fresh variables. A slow model stops after the first stage.
TRIALS, TRIAL_SECONDS = (24, 64), 10.0
TRIED_AT_LENGTH = 16  # systems; further ones get only the first stage
SEQUENCE = 4  # runs in a row that are equal under other streams; chance does not do that
HARMFUL_Z = 4.5  # chance gives this once in 150,000 tests, and a study makes some dozens
ROUNDING = 1e-9  # threads and hashing may reorder a sum
QUICK_RUN = 1.0  # seconds; nobody minds one more of these
_DRIFTS = (
    "{!r} follows the real clock, and its runs are not independent, so its interval may be far "
    "too narrow"
)

Run = Callable[[int, int], RunResult]  # takes a run's number, and 0 or a variant of its streams
Excuse = Callable[[str], bool]  # whether an output that looks dependent proves to be a clock


class IndependenceCache:
    """What one process has found out, so that it need not do so for each system again."""

    def __init__(self) -> None:
        self.generators: set[tuple[int, str]] = set()  # with the system
        self.tried: set[int] = set()  # the systems whose kept state has been tried out


class IndependenceCheck:
    """Repeats some runs of one system in one worker, to see whether earlier runs sway them."""

    def __init__(
        self, state: ModelState, system: System, number: int, shared: IndependenceCache
    ) -> None:
        self._state, self._plan, self._system, self._shared = state, system.plan, number, shared
        self._in_python = system.model.uses_globals
        self._records: list[Record] = []
        self._first = 0
        self._timed = Timed({}, 0.0, 0.0)  # the first run
        self._generators: dict[str, str] = {}  # their states after the first run
        self._aside: set[str] = set()  # outputs that are no results
        self._differing: set[str] = set()  # outputs that a repeated run did not repeat
        self._unrepeatable = False
        self.over = False

    def after_run(self, number: int, result: RunResult, began: float, run: Run, link: Link) -> None:
        """Raises `GuardError` if the runs depend on their order. `began` is by `perf_counter`."""
        self._records.append(result.record)
        count = len(self._records)
        self.over = count == REPEATS[-1]
        if count == 1:
            self._first, self._generators = number, self._state.generators()
            self._timed = Timed.ending_now(result.record, began)
            if number == 0:  # the analyser must know before its first check
                self._look_for_clocks(result, run)
        if count not in REPEATS:
            return
        try:
            if not self._unrepeatable:
                self._repeat(result, run, link)
            if self._unrepeatable:
                excuse = functools.partial(self._excuse_clock, result, run, link)
                self._refuse_serial(self._records, self._state.changed(), excuse)
        except GuardError as fault:
            if self._plan.options.strict:
                raise
            self.over = True
            link.send(Remark(fault.warning))

    def _look_for_clocks(self, result: RunResult, run: Run) -> None:
        # With a given number of runs nothing is held open, so a slow run is not worth repeating.
        if self._plan.options.replications and self._timed.seconds > QUICK_RUN:
            return
        if any(may_tell_time(self._timed, name) for name in self._unnamed(result.record)):
            self._again(result, run)

    def _again(self, result: RunResult, run: Run) -> list[str]:
        """Make the first run again. Gives the outputs that differ, and are not clocks."""
        first, began = self._timed.record, time.perf_counter()
        again = Timed.ending_now(run(self._first, 0).record, began)
        names = self._estimated(first | again.record)
        differing = [name for name in names if not _same(name, first, again.record)]
        self._differing.update(differing)
        clocks = [name for name in self._unnamed(first) if tells_time(self._timed, again, name)]
        if clocks:  # a total that is kept, or fresh entropy, may look like one
            with self._state.as_at_first(), clock_readings() as readings:
                fresh = run(self._first, 0).record
            could = readings or not self._in_python
            clocks = [name for name in clocks if could and fresh.get(name) != first[name]]
        if set(names) - {*differing, *clocks}:  # if nothing repeats, it may be fresh entropy
            for name in clocks:
                self._set_aside(name, IS_CLOCK, result)
        return [name for name in differing if name not in self._aside]

    def _repeat(self, result: RunResult, run: Run, link: Link) -> None:
        initial = self._state.initial_generators
        drawn = [label for label, now in self._generators.items() if now != initial[label]]
        if len(self._records) == REPEATS[0] and not (drawn or self._state.changed()):
            return
        differing = self._again(result, run)
        # A generator that the model seeds anew for each run ends where it ended before.
        after = self._state.generators()
        drawn = [label for label in drawn if after[label] != self._generators[label]]
        if drawn:
            self._tell_of_generator(drawn[0], initial[drawn[0]], link)
        elif differing:
            kept = self._state.changed()
            if kept and self._system not in self._shared.tried:
                self._try_out(kept, result, run, link)
            if set(differing) - self._aside and not self._unrepeatable:
                self._unrepeatable = True
                link.send(Unrepeatable(kept=", ".join(kept)))

    def _tell_of_generator(self, label: str, start: str, link: Link) -> None:
        """The analyser sees whether another process has one with the same start."""
        self._unrepeatable = True
        if (self._system, label) not in self._shared.generators:
            self._shared.generators.add((self._system, label))
            link.send(Unrepeatable(label, start))

    def _try_out(self, kept: list[str], result: RunResult, run: Run, link: Link) -> None:
        """Make the same runs in a row, and each from the model's first state."""
        started = time.perf_counter()
        self._shared.tried.add(self._system)
        excuse = functools.partial(self._excuse_clock, result, run, link)
        in_a_row: list[Record] = []
        fresh: list[Record] = []
        for count in TRIALS:
            for variant in range(len(fresh) + 1, count + 1):
                link.send(Heartbeat(None))  # all have one number, and yet none of them hangs
                in_a_row.append(run(self._first, variant).record)
                with self._state.as_at_first():
                    fresh.append(run(self._first, variant).record)
                names = self._estimated(in_a_row[-1] | fresh[-1])
                self._differing.update(n for n in names if not _same(n, in_a_row[-1], fresh[-1]))
            self._set_counters_aside(in_a_row, result)
            self._refuse_serial(in_a_row, kept, excuse)
            if count == TRIALS[0] and (start := self._fixed_sequence(fresh, run)):
                return self._tell_of_generator(", ".join(kept), start, link)
            self._refuse_change(in_a_row, fresh, kept, excuse)
            if (
                time.perf_counter() - started > TRIAL_SECONDS
                or len(self._shared.tried) > TRIED_AT_LENGTH
            ):
                break

    def _fixed_sequence(self, fresh: list[Record], run: Run) -> str:
        """A digest of the first results, if they vary and the streams have no part in them.

        Then the variables act as a generator: a buffer that was filled beforehand, say.
        """
        names = self._results(fresh[0])
        if not names or not all(_same(name, fresh[0], each) for name in names for each in fresh):
            return ""
        sequences = []
        for variant in (1, 2):
            with self._state.as_at_first():
                records = [run(self._first, variant).record for _ in range(SEQUENCE)]
            sequences.append([_column(records, name).tolist() for name in names])
        varies = all(len(set(column)) > 2 for column in sequences[0])
        if varies and sequences[0] == sequences[1]:
            return digest(sequences[0])
        return ""

    def _set_counters_aside(self, records: list[Record], result: RunResult) -> None:
        if len(self._estimated(records[0])) < 2:
            return
        for name in self._unnamed(records[0]):
            if (np.diff(_column(records, name)) == 1).all():
                self._set_aside(name, IS_NUMBER, result)

    def _set_aside(self, name: str, fact: str, result: RunResult) -> None:
        self._aside.add(name)
        result.facts[fact + name] = 1

    def _excuse_clock(self, result: RunResult, run: Run, link: Link, name: str) -> bool:
        """If this output follows the clock, set it aside, or warn of it if it must be estimated."""

        def beat() -> None:
            link.send(Heartbeat(None))

        def repeat() -> float:
            beat()
            with self._state.as_at_first():
                return float(_column([run(self._first, 0).record], name)[0])

        if not follows_clock(repeat, self._timed.number(name), beat):
            return False
        others = set(self._estimated(self._timed.record)) - self._aside - {name}
        if others and not self._plan.names(name):
            self._set_aside(name, IS_CLOCK, result)
        else:
            self._aside.add(name)
            link.send(Remark(_DRIFTS.format(name)))
        return True

    def _refuse_change(
        self, in_a_row: list[Record], fresh: list[Record], kept: list[str], excuse: Excuse
    ) -> None:
        for name in self._results(in_a_row[0] | fresh[0]):
            late, early = _column(in_a_row, name), _column(fresh, name)
            z = max(abs(shift_z(late, early)), abs(sign_z(late, early)))
            if z > HARMFUL_Z and not excuse(name):
                raise _order(f"later runs give other values of {name!r} than a first run", kept)

    def _refuse_serial(self, records: list[Record], kept: list[str], excuse: Excuse) -> None:
        for name in self._results(records[-1]):
            if serial_z(_column(records, name)) > HARMFUL_Z and not excuse(name):
                raise _order(f"each gives {name!r} close to that of the one before", kept)

    def _estimated(self, record: Record) -> list[str]:
        return [name for name in record if self._plan.estimates(name)]

    def _results(self, record: Record) -> list[str]:
        """An output that repeats owes nothing to earlier runs, whatever its pattern."""
        return [name for name in record if name in self._differing and name not in self._aside]

    def _unnamed(self, record: Record) -> list[str]:
        return [name for name in self._estimated(record) if not self._plan.names(name)]


def _order(symptom: str, kept: list[str]) -> GuardError:
    cause = "Look for something that outlives a run, such as a list that is never cleared."
    if kept:
        cause = (
            f"The model keeps {', '.join(kept)} from one run to the next. "
            "Create or clear that inside the model's function."
        )
    return GuardError(f"the runs depend on their order: {symptom}. {cause}")


def _column(records: list[Record], name: str) -> Floats:
    cells = (record.get(name, math.nan) for record in records)
    return np.array([math.nan if isinstance(cell, str) else cell for cell in cells])


def _same(name: str, one: Record, other: Record) -> bool:
    a, b = _column([one, other], name)
    return math.isclose(a, b, rel_tol=ROUNDING) or (math.isnan(a) and math.isnan(b))
