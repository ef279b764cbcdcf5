"""Mistakes that show only in the reports, and that make a run worthless."""

from mrip.core.plan import Plan
from mrip.core.protocol import Aside, Report
from mrip.errors import ModelError, UsageError, nearest, unknown

# Observations per replication, or runs, after which…
TWINS_AFTER = 2000  # equal replications are not just sharing a deterministic start
MISSPELT_AFTER = 20_000  # an absent output with a near namesake is a typing error
ABSENT_AFTER = 1_000_000  # an absent output is not just rare
RUNS_PER_OBSERVATION = 1 / 200

_IN_PYTHON = (
    "Look for a fixed seed in the model: draw from rep.rng, or seed its library with rep.seed. "
    "With salabim, write Environment(random_seed=rep.seed), since the default is one constant."
)
_IN_A_PROGRAM = "The program must take its seed from MRIP_SEED, or from {seed} in its arguments."


class Identical(ModelError):
    def __init__(self, aside: Aside | None, output: str, streams: tuple[int, ...] = ()) -> None:
        """The `streams` gave the same `output`; without any, all runs did."""
        self.output, self.streams = output, streams
        who = "replications " + " and ".join(map(str, streams)) if streams else "all runs"
        what = f"{who} gave identical output for {output!r}"
        super().__init__(
            f"{what}. Pooling them would give a falsely narrow interval. "
            f"{_IN_A_PROGRAM if aside else _IN_PYTHON} If the output is meant to be the same, "
            f"leave it out by naming the estimates.{aside.quoted() if aside else ''}"
        )


def refuse_twins(reports: list[Report], final: bool) -> None:
    seen: dict[tuple[str, int], int] = {}
    for report in reports:
        for name, output in report.outputs.items():
            if output.signature and (final or report.count >= TWINS_AFTER):
                twin = seen.setdefault((name, output.signature), report.stream)
                if twin != report.stream:
                    raise Identical(report.aside, name, (twin, report.stream))


class Echoes:
    """Finds twins among replications of unequal length, by the checkpoints that both passed."""

    def __init__(self, earlier: list[Report]) -> None:
        self._seen: dict[tuple[str, int], int] = {}
        self._longest: tuple[int, Identical] | None = None
        for report in earlier:
            self.note(report, keep=True)

    def note(self, report: Report, keep: bool = False) -> None:
        keep = keep or report.count.bit_count() == 1
        for name, output in report.outputs.items():
            twin = self._seen.get((name, output.signature), report.stream)
            if twin != report.stream and (not self._longest or report.count > self._longest[0]):
                self._longest = report.count, Identical(report.aside, name, (twin, report.stream))
            elif keep and output.signature:
                self._seen.setdefault((name, output.signature), report.stream)

    def refuse(self, reports: list[Report], final: bool) -> None:
        if self._longest:
            count, error = self._longest
            if count >= TWINS_AFTER or (final and all(8 * count >= r.count for r in reports)):
                raise error


def refuse_equal_runs(report: Report) -> None:
    """0 or 1 may be an event that has yet to happen; any other lasting value is a fixed seed."""
    constants = [output.constant for output in report.outputs.values() if output.readings]
    known = [constant for constant in constants if constant not in (None, 0, 1)]
    enough = 32 if any(constant % 1 for constant in known if constant) else 256
    if known and None not in constants and report.count >= enough:
        raise Identical(report.aside, next(iter(report.outputs)))


def refuse_absent(plan: Plan, reports: list[Report], *, final: bool, runs: bool) -> None:
    seen = list(dict.fromkeys(name for report in reports for name in report.outputs))
    wanted = [target.output for target in plan.mentioned]
    length = max((report.count for report in reports), default=0)
    scale = RUNS_PER_OBSERVATION if runs else 1
    for name in (name for name in wanted if seen and name not in seen):
        misspelt = nearest(name, (other for other in seen if other not in wanted))
        nothing_else = not set(wanted) & set(seen)
        if (
            (misspelt and (final or length >= MISSPELT_AFTER * scale))
            or (final and nothing_else)
            or (length >= ABSENT_AFTER * scale and not plan.budgeted)
        ):
            rare = "" if misspelt or final else " If it is just rare, give max_observations."
            raise UsageError(unknown("output", name, seen) + rare)
