"""One look at a run: each estimate from all the reports, and whether it is good enough."""

import math
from dataclasses import dataclass, replace

from mrip.core.details import Details, welch
from mrip.core.plan import Plan, label
from mrip.core.protocol import Output, Report
from mrip.core.result import Estimate
from mrip.core.schedule import LONGEST_STEP
from mrip.core.targets import Target
from mrip.stats.combine import NOT_VARIED, Doubt, Interval, Reading
from mrip.stats.track import Procedure

MOST_DRAWN = 100
NEAR_ZERO = (
    "its interval includes zero, where a relative precision cannot be reached. "
    "Give abs_precision (--abs-precision)"
)


@dataclass(frozen=True)
class Finding:
    estimate: Estimate
    doubt: Doubt | None
    shortfall: float  # how many times more data the precision alone asks for
    exempt: bool = False  # a constant that nobody asked about

    @property
    def open(self) -> bool:
        """Whether it keeps the run going."""
        return not (self.estimate.converged or self.exempt)

    @property
    def growth(self) -> float:
        return max(self.shortfall, self.doubt.growth if self.doubt else 0.0)

    def step(self, replications: int) -> float:
        """How many times longer to run before the next look: less, the rougher the forecast."""
        if self.estimate.method != "auto":  # published methods look at every chance they have
            return min(max(self.growth / 3, 1.0), 4.0) if self.estimate.n else 1.1
        if replications >= 16:  # a floor's forecast then errs on the low side
            floor = 1.03 * self.doubt.growth if self.doubt and self.doubt.floor else 1.0
            return min(max(self.growth**0.9, floor), LONGEST_STEP)
        return min(max(self.growth / 1.1, 1.0) ** 0.55, 4.0)


def targets_in(plan: Plan, reports: list[Report]) -> list[Target]:
    names = dict.fromkeys(name for report in reports for name in report.outputs)
    return plan.named or [Target(name) for name in names]


def judge(plan: Plan, reports: list[Report], *, runs: bool, uneven: bool) -> dict[str, Finding]:
    """`runs`: the one report holds a terminating model's runs. `uneven`: lengths differ widely."""
    findings = {t.key: _find(plan, t, reports, runs, uneven) for t in targets_in(plan, reports)}
    if all(finding.exempt for finding in findings.values()):
        # With nothing that varies, a constant may well be an event that has yet to happen.
        return {key: _unknown(finding) for key, finding in findings.items()}
    return findings


def _unknown(finding: Finding) -> Finding:
    nan = math.nan
    estimate = replace(finding.estimate, low=nan, high=nan, half_width=nan, variance=nan)
    return Finding(estimate, NOT_VARIED, 0.0)


def _find(plan: Plan, target: Target, reports: list[Report], runs: bool, uneven: bool) -> Finding:
    procedure, confidence = plan.procedure(target, runs), plan.options.confidence
    outputs, readings = _of(target, reports)
    if uneven and reports:
        readings = _long_enough(procedure, readings, [r.count for r in reports], confidence)
    found = procedure.pool(readings or [Reading([])], confidence)
    count = sum(output.count for output in outputs)
    constants = {output.constant for output in outputs if output.count}
    constant = constants.pop() if len(constants) == 1 else None
    exempt = constant is not None and target not in plan.mentioned
    if constant is not None and exempt:
        found = Interval(constant, constant, constant, 0.0, 0.0, n=count)
    elif constant is not None:
        found = Interval(found.value, n=found.n, doubt=NOT_VARIED)
    elif reports and not count:
        found = Interval(doubt=Doubt("it has had no observation yet", 4.0, lasting=True))

    relative, absolute = plan.goal(target)
    wanted = max(relative * abs(found.value), absolute) if relative else absolute
    doubt, shortfall = found.doubt, 0.0
    if found.half_width > wanted:
        shortfall = min(found.half_width / wanted, 1e9) ** 2 if wanted else 1e18
        near_zero = not absolute and found.low <= 0 <= found.high
        if near_zero and not (doubt and (doubt.lasting or doubt.growth > 4)):
            doubt = Doubt(NEAR_ZERO, 4.0, lasting=True)
    if doubt is None and not math.isfinite(found.half_width):
        doubt = Doubt("its method gave no finite interval", 4.0, lasting=True)
    converged = doubt is None and not shortfall and not exempt
    growth = max(shortfall, doubt.growth if doubt else 1.0)
    needed = (
        count - found.n + procedure.method._needed(found, growth) if found.n else count * growth
    )
    estimate = Estimate(
        *(found.value, found.low, found.high, found.half_width, found.variance, found.dof),
        n=found.n,
        discarded=count - found.n - sum(reading.unused for reading in readings),
        converged=converged,
        method=label(procedure.method),
        wanted=wanted,
        needed=math.ceil(needed) if growth > 1 and math.isfinite(needed) else count,
    )
    return Finding(estimate, doubt, shortfall, exempt)


def _of(target: Target, reports: list[Report]) -> tuple[list[Output], list[Reading]]:
    outputs = [report.outputs.get(target.output, Output(0)) for report in reports]
    return outputs, [output.readings.get(target.key, Reading([])) for output in outputs]


def details(plan: Plan, target: Target, reports: list[Report], estimate: Estimate) -> Details:
    """What the pictures of a steady-state estimate need, beside its history."""
    outputs, readings = _of(target, reports)
    shown = zip(reports[:MOST_DRAWN], readings, strict=False) if len(reports) > 1 else ()
    pool, confidence = plan.procedure(target).pool, plan.options.confidence
    alone = [(report.stream, pool([reading], confidence)) for report, reading in shown]
    each = [[stream, found.value, found.low, found.high] for stream, found in alone]
    return Details([], welch(outputs), each, estimate.discarded / max(len(reports), 1))


def _long_enough(
    procedure: Procedure, readings: list[Reading], counts: list[int], confidence: float
) -> list[Reading]:
    """Leave out replications too short to be past their start, as the longest ones show it."""
    pairs = list(zip(readings, counts, strict=True))
    least = max(counts) / 2
    found = procedure.pool([reading for reading, count in pairs if count >= least], confidence)
    if found.n:
        per_observation = sum(count for count in counts if count >= least) / found.n
        least = min(least, found.shortest * per_observation)
    return [reading for reading, count in pairs if count >= least]
