"""Replications or runs that repeat each other, and so would give a falsely narrow interval."""

import math
from fractions import Fraction

import numpy as np

from mrip.errors import ModelError
from mrip.models.model import Model
from mrip.models.program import Program
from mrip.protocol.messages import ProgramLog, Report, Unrepeatable
from mrip.stats.summaries.cells import Floats

TWINS_AFTER = 2000  # observations, after which equal replications share more than a fixed start
# Runs with one and the same result that make a fixed seed the likely cause: if the model never
# mentions `rep`'s streams, and if it does, when it may just have a rare event.
EQUAL_RUNS, EQUAL_RUNS_IF_SEEDED = 8, 1024
LEAST_REPEATS, LEAST_REPEATED_SHARE = 3, 0.05  # fewer would hardly narrow an interval
RICH_DIGITS = 5

_IN_PYTHON = (
    "Draw from rep.rng, or seed the model's library with rep.seed itself. "
    "With salabim, write Environment(random_seed=rep.seed), since the default is one constant."
)
_IN_A_PROGRAM = "The program must take its seed from MRIP_SEED, or from {seed} in its arguments."
_SUSPECTS = (
    "Look for a fixed seed, a seed from the clock or from a small range, or a generator that is "
    "created outside the model."
)


class Identical(ModelError):
    def __init__(
        self, what: str, output: str, log: ProgramLog | None, streams: tuple[int, ...] = ()
    ) -> None:
        self.output, self.streams = output, streams
        super().__init__(
            f"{what}. Pooling them would give a falsely narrow interval. {_SUSPECTS} "
            f"{_IN_A_PROGRAM if log else _IN_PYTHON} If the output is meant to repeat, leave it "
            f"out by naming the estimates.{log.quoted() if log else ''}"
        )


def _twins(report: Report, output: str, other: int) -> Identical:
    what = f"replications {other} and {report.stream} gave identical output for {output!r}"
    return Identical(what, output, report.log, (other, report.stream))


class Twins:
    """Finds steady replications with the same output, by the checkpoints that both passed."""

    def __init__(self, earlier: list[Report]) -> None:
        self._seen: dict[tuple[str, int], int] = {}
        self._longest: tuple[int, Identical] | None = None
        for report in earlier:
            self.note(report, keep=True)

    def note(self, report: Report, keep: bool = False) -> None:
        """Needed only where replications differ in length."""
        keep = keep or report.count.bit_count() == 1
        for name, output in report.outputs.items():
            twin = self._seen.get((name, output.signature), report.stream)
            if twin != report.stream and (not self._longest or report.count > self._longest[0]):
                self._longest = report.count, _twins(report, name, twin)
            elif keep and output.signature:
                self._seen.setdefault((name, output.signature), report.stream)

    def refuse(self, reports: list[Report], final: bool) -> None:
        seen: dict[tuple[str, int], int] = {}
        for report in reports:
            for name, output in report.outputs.items():
                if output.signature and (final or report.count >= TWINS_AFTER):
                    twin = seen.setdefault((name, output.signature), report.stream)
                    if twin != report.stream:
                        raise _twins(report, name, twin)
        if self._longest:
            count, error = self._longest
            if count >= TWINS_AFTER or (final and all(8 * count >= r.count for r in reports)):
                raise error


class RepeatedRuns:
    """Finds terminating runs that share a stream.

    Equal results alone prove nothing, for dice repeat too. So they count only if the model makes
    or seeds a generator of its own, and if they could not well be the outcomes of a discrete law.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._generators: set[tuple[int, Unrepeatable]] = set()
        self._checked = 0
        self.warning = ""

    def note(self, message: Unrepeatable, system: int = 0) -> None:
        cause = "it may draw fresh entropy or read the clock"
        if message.generator:
            if (system, message) in self._generators:
                raise ModelError(
                    f"the workers repeat each other's runs: each has a copy of the generator "
                    f"{message.generator}, which is created outside the model and starts from the "
                    f"same state. Pooling them would give a falsely narrow interval. {_IN_PYTHON}"
                )
            self._generators.add((system, message))
            cause = f"it draws from {message.generator}, which mrip does not seed"
        self.warning = (
            f"the seed does not repeat this model: a run made twice gave two results; {cause}. "
            + (_IN_A_PROGRAM if isinstance(self._model, Program) else "Draw from rep.rng")
        )

    def refuse(self, samples: dict[str, list[float]], errors: str, final: bool) -> None:
        """`samples` holds each output's first results."""
        count = max(map(len, samples.values()), default=0)
        if count == self._checked or (count < 1.5 * self._checked and not final):
            return
        self._checked = count
        if not self._model.seeds_itself:
            return
        log = ProgramLog(0, errors) if isinstance(self._model, Program) else None
        arrays = {name: np.array(values) for name, values in samples.items() if len(values) > 1}
        varying = {name: values for name, values in arrays.items() if np.ptp(values)}
        if arrays and not varying:
            self._refuse_one_result(arrays, log)
        for name, values in varying.items():
            if _in_streaks(values):
                raise Identical(f"consecutive runs gave identical output for {name!r}", name, log)
        pooled = [name for name, values in varying.items() if _from_a_pool(values)]
        if pooled and 2 * len(pooled) >= sum(map(_mostly_rich, varying.values())):
            values = varying[pooled[0]]
            what = f"{len(values):,} runs gave only {len(set(values)):,} different results"
            raise Identical(f"{what} for {pooled[0]!r}, each about as often", pooled[0], log)

    def _refuse_one_result(self, arrays: dict[str, Floats], log: ProgramLog | None) -> None:
        """0 or 1 may be an event that has yet to happen."""
        least = EQUAL_RUNS_IF_SEEDED if self._model.uses_its_streams else EQUAL_RUNS
        for name, values in arrays.items():
            enough = least if _is_rich(values[0]) else EQUAL_RUNS_IF_SEEDED
            plain = values[0] in (0, 1) or (
                self._model.uses_its_streams and not _is_rich(values[0])
            )
            if len(values) >= enough and not plain:
                raise Identical(f"all runs gave identical output for {name!r}", name, log)


def _in_streaks(values: Floats) -> bool:
    """Whether the result changes far less often than in any shuffle of the same results."""
    _, counts = np.unique(values, return_counts=True)
    expected = (len(values) ** 2 - float((counts**2).sum())) / len(values)
    changes = np.count_nonzero(values[1:] != values[:-1])
    # In a shuffle, the changes have a variance of at most their mean.
    return bool(expected - changes > 5 * math.sqrt(expected))


def _from_a_pool(values: Floats) -> bool:
    """Whether the results look like a few draws from a continuous law, each used many times."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(values) - len(distinct) < max(LEAST_REPEATS, LEAST_REPEATED_SHARE * len(values)):
        return False
    repeated = distinct[counts > 1]
    if len(repeated) < 2 or not _mostly_rich(repeated):
        return False
    gaps = np.sort(np.diff(distinct))
    on_a_lattice = np.isclose(gaps[1:], gaps[:-1], rtol=1e-9, atol=0).sum() > len(gaps) / 4
    # The members of a pool are equally likely, so their counts vary no more than Poisson counts.
    even = counts.var() <= (1 + 4 / math.sqrt(len(counts))) * counts.mean()
    return bool(even and not on_a_lattice)


def _mostly_rich(values: Floats) -> bool:
    tried = np.unique(values).tolist()
    tried = tried[:: max(len(tried) // 16, 1)]
    return sum(map(_is_rich, tried)) >= 0.75 * len(tried)


def _is_rich(value: float) -> bool:
    """Whether a value has many digits, and is no ratio of small counts."""
    digits = len(f"{abs(value):.12e}".partition("e")[0].replace(".", "").rstrip("0"))
    if digits < RICH_DIGITS or value == round(value, 2):
        return False
    resolution = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
    # A random value is this near a fraction of such a denominator about once in fifty times.
    largest = max(int(math.sqrt(0.03 / resolution)), 1)
    return abs(float(Fraction(value).limit_denominator(largest)) - value) > resolution
