"""What a result says about how its analysis went."""

from collections.abc import Mapping

from mrip.analyser.criteria.findings import NEVER_VARIED, Finding
from mrip.analyser.guards.lining_up import date_warnings
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.samples.sample import Sample
from mrip.protocol.messages import LEVEL_CURVE, NOTED
from mrip.protocol.status import Status
from mrip.results.curve import label_of
from mrip.results.gathering import WarningParts, gathered, of_systems
from mrip.results.text import listed, rough
from mrip.settings.plan import Plan
from mrip.stats.combine import TOO_EARLY
from mrip.stats.controls.verdict import LEAST_RUNS

ENDINGS = {
    Status.NOTHING_ESTIMATED: "nothing that was asked for has an interval",
    Status.MAX_OBSERVATIONS: "max_observations ran out before every estimate had converged",
    Status.MAX_TIME: "max_time ran out before every estimate had converged",
    Status.MAX_SIM_TIME: "max_sim_time ran out before every estimate had converged",
    Status.INTERRUPTED: "the experiment was interrupted before it was over",
    Status.STOPPED: "the experiment was stopped on request before it was over",
    Status.GAVE_UP: (
        "mrip gave up; to run for longer all the same, give max_observations or max_time"
    ),
    Status.MODEL_ENDED: (
        "the model ended by itself before the precision was reached. Let it run without end, or, "
        "if each run is one day or one trial, give terminating=True (--terminating)"
    ),
}
CONTRADICTED = (
    "the estimate with controls lies far from the plain one, so the plain one is given. Look for "
    "two generators with one seed"
)
NO_CONTROLS_IF_FORCED = "No controls, since forced draws no longer have their known means."
STRAY = 2  # observations; an output with no more, such as a setting, has met no precision
TIMED = "the seed alone does not reproduce this experiment, since timing had a part in it"


def about(findings: dict[str, Finding], units: str, status: Status, plan: Plan) -> list[str]:
    """While the analysis goes on, only doubts that may never lift are told."""
    said = []
    for key, finding in findings.items():
        own = label_of(finding.curve) if finding.curve else finding.target.key
        pair = key.removesuffix(finding.target.key)
        if status is not Status.RUNNING and finding.interval.contradicted:
            said.append(WarningParts(pair, own, f": {CONTRADICTED}"))
        if finding.is_withdrawn:
            pair = ""  # it is about the table, and so is said once
        if text := _about(finding, units, status, plan.asks_precision):
            said.append(WarningParts(pair, own, text))
    return gathered(list(dict.fromkeys(said)))


def _about(finding: Finding, units: str, status: Status, asks_precision: bool) -> str:
    """What follows its name."""
    doubt, is_running = finding.doubt, status is Status.RUNNING
    if finding.exemption:
        is_news = not is_running and finding.exemption != NEVER_VARIED
        return f" {finding.exemption}, and did not hold the experiment open" if is_news else ""
    if doubt and doubt.lasting:
        return f": {doubt.reason}"
    if is_running:
        return ""
    is_all_asked = (status is Status.COMPLETE or not asks_precision) and not doubt
    fell_short = not (finding.estimate.converged or is_all_asked)
    if fell_short and status is not Status.FAILED:
        return f": {_shortfall(finding, units)}"
    return f": {finding.caution}" if finding.caution else ""


def _shortfall(finding: Finding, units: str) -> str:
    estimate, doubt = finding.estimate, finding.doubt
    if doubt and doubt.floor and doubt.growth < finding.shortfall:
        doubt = None  # the data that the precision needs will settle that too
    reason = doubt.reason if doubt else "it is not precise enough"
    more = estimate.needed - estimate.n - estimate.discarded
    foreseeable = doubt is None or doubt.floor or doubt is TOO_EARLY  # a drift is not
    if foreseeable and more > 0:
        return f"{reason}; about {rough(more)} more {units} are needed"
    return reason


def floor(findings: dict[str, Finding]) -> str:
    """Said if the check after this one is the answer, and only doubts were holding it back."""
    waiting = {key: each for key, each in findings.items() if each.open and each.estimate.n > STRAY}
    waiting = {key: each for key, each in waiting.items() if each.estimate.variance != 0}
    if not waiting or any(finding.shortfall for finding in waiting.values()):
        return ""
    key = max(waiting, key=lambda key: waiting[key].growth).replace(LEVEL_CURVE, "")
    return f"The precision was met earlier, but it took more data to trust the interval of {key}."


def of_samples(samples: Mapping[str, Sample]) -> list[str]:
    """About the data of several systems, by name."""
    by_system = {name: sample.warnings() for name, sample in samples.items()}
    dates = [each.lining_up.first_dates for each in samples.values() if isinstance(each, RunSample)]
    differ_within_a_system = any(date_warnings([own]) for own in dates)
    return of_systems(by_system) + ([] if differ_within_a_system else date_warnings(dates))


def about_controls(sample: Sample, findings: dict[str, Finding]) -> list[str]:
    """Notes on what control variates did, and did not do."""
    plan = sample.plan
    if not sample.has_controls:
        return [NO_CONTROLS_IF_FORCED] if plan.options.controls else []
    if sample.draws != NOTED:
        return []  # a warning says why they had no effect
    notes = []
    gains = [each.estimate.plain.gain for each in findings.values() if each.estimate.plain]
    if gains:
        low, high = (f"{gain:,.{int(gain < 10)}f}" for gain in (min(gains), max(gains)))
        times = low if low == high else f"{low} to {high}"
        notes.append(
            f"Without controls, this precision would take {times} times the data. "
            "The time saved is less, since recording the draws slows the model."
        )
    by_reason: dict[str, list[str]] = {}
    for finding in findings.values():
        is_plain = not (finding.estimate.plain or finding.exemption)
        if finding.pooled.variance > 0 and is_plain:
            by_reason.setdefault(_why_plain(plan, finding), []).append(finding.target.key)
    for reason, keys in by_reason.items():
        notes.append(f"No controls for {listed(list(dict.fromkeys(keys)))}: {reason}.")
    return notes


def _why_plain(plan: Plan, finding: Finding) -> str:
    if finding.curve or not finding.target.statistic.smooth:
        return "percentiles and curves have none"
    if finding.target.statistic.of_squares and finding.pooled.pool is not None:
        return "in steady state, variances and deviations have none"
    if plan.options.period or plan.options.period_time or not finding.by_auto:
        return "they need the method auto, without a period"
    if finding.count < LEAST_RUNS:
        return f"they need at least {LEAST_RUNS} runs"
    if finding.pooled.plain:
        return "the plain interval could be trusted sooner"
    return "the draws explain too little of it, in the data so far"
