"""Replications or runs that repeat each other, and so would give a falsely narrow interval."""

import math
from fractions import Fraction

import numpy as np

from mrip.analyser.samples.run_data import RunData
from mrip.errors import GuardError
from mrip.models.model import Model
from mrip.models.programs.program import Program
from mrip.protocol.messages import ProgramLog, Report, Unrepeatable
from mrip.randomness.streams import Streams
from mrip.stats.summaries.cells import Floats

TWINS_AFTER = 2000  # observations, after which equal replications share more than a fixed start
# Runs with one and the same result after which no other is expected: if it has many digits and the
# model took no randomness from mrip, and otherwise, when it may just have a rare event.
EQUAL_RUNS, EQUAL_RUNS_IF_PLAIN = 8, 1024
LEAST_REPEATS, LEAST_REPEATED_SHARE = 3, 0.05  # fewer would hardly narrow an interval
MOST_REPEATS, LEAST_ODDS = 24, 1e7  # of equal results, whose seeds are compared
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


class DuplicateError(GuardError):
    """Two runs or replications gave the same output."""

    def __init__(
        self, what: str, output: str, log: ProgramLog | None, streams: tuple[int, ...] = ()
    ) -> None:
        self.output, self.streams = output, streams
        super().__init__(
            f"{what}. Pooling them would give a falsely narrow interval. {_SUSPECTS} "
            f"{_IN_A_PROGRAM if log else _IN_PYTHON} If the output is meant to repeat, leave it "
            "out by naming the estimates.",
            log.quoted() if log else "",
        )


def _duplicates(report: Report, output: str, other: int) -> DuplicateError:
    what = f"replications {other} and {report.stream} gave identical output for {output!r}"
    return DuplicateError(what, output, report.log, (other, report.stream))


class DuplicateStreamCheck:
    """Finds steady replications with the same output, by the checkpoints that both passed."""

    def __init__(self, earlier: list[Report]) -> None:
        self._seen: dict[tuple[str, int], int] = {}
        self._longest: tuple[int, DuplicateError] | None = None
        for report in earlier:
            self.note(report, keep=True)

    def note(self, report: Report, keep: bool = False) -> None:
        """Needed only where replications differ in length."""
        keep = keep or report.count.bit_count() == 1
        for name, output in report.outputs.items():
            twin = self._seen.get((name, output.signature), report.stream)
            is_longest = not self._longest or report.count > self._longest[0]
            if twin != report.stream and is_longest:
                self._longest = report.count, _duplicates(report, name, twin)
            elif keep and output.signature:
                self._seen.setdefault((name, output.signature), report.stream)

    def refuse(self, reports: list[Report], final: bool) -> None:
        seen: dict[tuple[str, int], int] = {}
        for report in reports:
            for name, output in report.outputs.items():
                is_long_enough = final or report.count >= TWINS_AFTER
                if output.signature and is_long_enough:
                    twin = seen.setdefault((name, output.signature), report.stream)
                    if twin != report.stream:
                        raise _duplicates(report, name, twin)
        if self._longest:
            count, error = self._longest
            is_much_of_the_data = final and all(8 * count >= r.count for r in reports)
            if count >= TWINS_AFTER or is_much_of_the_data:
                raise error


class RepeatedRuns:
    """Finds terminating runs that share a stream.

    Equal results alone prove nothing, for dice repeat too, and so does a model that is constant or
    resamples its data. So they are an error only beside a sign of their cause, and else a warning.
    """

    def __init__(self, model: Model, seed: int) -> None:
        self._model, self._seed = model, seed
        self._generators: set[Unrepeatable] = set()
        self._checked = 0
        self._unrepeatable = self._suspicion = ""

    def warnings(self) -> list[str]:
        return [each for each in (self._unrepeatable, self._suspicion) if each]

    def note(self, message: Unrepeatable) -> None:
        remedy = _IN_A_PROGRAM if isinstance(self._model, Program) else "Draw from rep.rng"
        cause = f"it may draw fresh entropy or read the clock. {remedy}"
        if message.generator:
            cause = f"it draws from {message.generator}, which mrip does not seed. {remedy}"
        elif message.kept:
            cause = (
                f"it keeps {message.kept} from one run to the next. If that carries anything "
                "into later results, create it inside the model's function"
            )
        self._unrepeatable = (
            "the seed does not repeat this model, and nor will replay: a run made twice gave two "
            f"results; {cause}"
        )
        if message.generator and message in self._generators:
            raise GuardError(
                f"the workers repeat each other's runs: each has a copy of the generator "
                f"{message.generator}, which is created outside the model and starts from the "
                f"same state. Pooling them would give a falsely narrow interval. {_IN_PYTHON}"
            )
        self._generators.add(message)

    def refuse(self, data: RunData, final: bool) -> None:
        count = max(map(len, data.samples.values()), default=0)
        can_wait = count < 1.5 * self._checked and not final
        if count == self._checked or can_wait:
            return
        self._checked, self._suspicion = count, ""
        log = ProgramLog(0, data.errors) if isinstance(self._model, Program) else None
        results = _results(data)
        varying = {name: values for name, values in results.items() if np.ptp(values)}
        if results and not varying:
            self._refuse_one_result(data, results, log)
        elif (
            len(data.global_draws) > 1
            and any(data.global_draws)
            and len(set(data.global_draws)) == 1
        ):
            self._suspicion = (
                "the model gives `random` or `numpy.random` the same seed in each run, so a part "
                f"of its randomness never varies. {_IN_PYTHON.rstrip('.')}"
            )
        if not self._model.seeds_itself:
            return
        for name, values in varying.items():
            if _in_streaks(values):
                raise DuplicateError(
                    f"consecutive runs gave identical output for {name!r}", name, log
                )
        pooled = [name for name, values in varying.items() if _from_a_pool(values)]
        if pooled and 2 * len(pooled) >= sum(map(_mostly_rich, varying.values())):
            self._refuse_pool(pooled[0], varying[pooled[0]], data, log)

    def constant_after(self, data: RunData) -> int | None:
        """The runs after which a model that takes no randomness is believed to be constant."""
        results = _results(data).values() if self._ignores_streams(data) else ()
        if not results or any(map(np.ptp, results)):
            return None
        if any(_is_rich(values[0]) for values in results):
            return EQUAL_RUNS
        # With fresh entropy, 0 or 1 may be an event that has yet to happen.
        return None if all(values[0] in (0, 1) for values in results) else EQUAL_RUNS_IF_PLAIN

    def _ignores_streams(self, data: RunData) -> bool:
        """Whether the first runs took nothing from mrip, or all began from one fixed seed."""
        if isinstance(self._model, Program):
            return not self._model.is_given_its_seed
        return len(data.draws) > 1 and len(set(data.draws)) == 1

    def _refuse_one_result(
        self, data: RunData, results: dict[str, Floats], log: ProgramLog | None
    ) -> None:
        ignores = self._ignores_streams(data)
        reseeds = ignores and any(data.draws)  # the global generator, as salabim does by default
        for name, values in results.items():
            is_rich = _is_rich(values[0])
            if reseeds or (ignores and is_rich):
                enough: float = EQUAL_RUNS
            elif is_rich or (ignores and values[0] not in (0, 1)):
                enough = EQUAL_RUNS_IF_PLAIN
            else:
                enough = math.inf  # an event may have yet to happen
            has_a_cause = reseeds or self._model.seeds_itself
            if len(values) >= enough and has_a_cause:
                raise DuplicateError(f"all runs gave identical output for {name!r}", name, log)
        if ignores:
            self._suspicion = (
                "no run varied. That is right only for a model that is meant to be constant. "
                + (_IN_A_PROGRAM if log else _IN_PYTHON).rstrip(".")
            )

    def _refuse_pool(
        self, name: str, values: Floats, data: RunData, log: ProgramLog | None
    ) -> None:
        what = f"runs gave only a few different results for {name!r}, each about as often"
        if not data.takes_its_seed or (data.all_gave(name) and self._share_remainders(values)):
            raise DuplicateError(what, name, log)
        self._suspicion = (
            f"{what}. That is right if the model resamples a list of values. If it takes its seed "
            "from a small range, the interval is too narrow: seed it with rep.seed itself"
        )

    def _share_remainders(self, values: Floats) -> bool:
        """Whether runs with equal results have one `rep.seed % m`, or one `rep.index % m`."""
        streams = Streams(self._seed, seed_globals=False)
        firsts: dict[float, int] = {}
        pairs = [(firsts.setdefault(value, run), run) for run, value in enumerate(values.tolist())]
        repeats = [(one, other) for one, other in pairs if one != other][:MOST_REPEATS]
        by_seed = math.gcd(*(streams.run(a)[1] - streams.run(b)[1] for a, b in repeats))
        by_index = math.gcd(*(a - b for a, b in repeats))
        modulus = max(by_seed, by_index)
        # There are as many remainders as results, and chance must not explain a common divisor.
        return modulus >= len(firsts) and float(modulus) ** len(repeats) > LEAST_ODDS


def _results(data: RunData) -> dict[str, Floats]:
    samples = {name: values for name, values in data.samples.items() if not data.aside(name)}
    return {name: np.array(values) for name, values in samples.items() if len(values) > 1}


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
