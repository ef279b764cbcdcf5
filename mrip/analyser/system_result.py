"""The `Result` of one system, from its stopping rule and its criterion."""

import statistics
from dataclasses import replace

from mrip.analyser import warnings
from mrip.analyser.criteria.findings import curves_of, estimates_of, outputs_of
from mrip.analyser.criteria.precision import PrecisionCriterion, SystemCheck
from mrip.analyser.rule import StoppingRule
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.samples.sample import Sample
from mrip.analyser.samples.steady_sample import SteadySample
from mrip.protocol.status import Status
from mrip.results.details import Details, welch
from mrip.results.result import Result
from mrip.results.text import counted

MOST_DRAWN = 100  # replications in a picture

SystemRule = StoppingRule[SystemCheck, float]


def result_of(rule: SystemRule, criterion: PrecisionCriterion, events: list[str]) -> Result:
    """While the analysis lasts, it has the estimates so far."""
    plan, check, sample = rule.plan, rule.result, criterion.sample
    estimates, curves = estimates_of(check.findings), curves_of(check.findings)
    if rule.error:
        estimates = {key: replace(each, converged=False) for key, each in estimates.items()}
        curves = {key: replace(each, converged=False) for key, each in curves.items()}
    is_detailed = rule.done and plan.detailed
    result = Result(
        estimates,
        rule.status.value,
        observations=check.count,
        confidence=plan.confidence,
        warnings=_warnings(rule, check, sample, events),
        details={key: _details(key, check, criterion) for key in estimates if is_detailed},
        seed=plan.seed,
        replications=[{"stream": r.stream, "observations": r.count} for r in check.reports],
        elapsed=rule.stopwatch.elapsed,
        joint=bool(plan.options.joint),
        notes=_notes(rule, check, sample) if rule.done else [],
        audit=rule.audit.record,
        curves=curves,
        rare_events=rule.rare_events,
    )
    if not isinstance(sample, RunSample):
        return result
    assert sample.table
    table = sample.table.columns(check.count) if is_detailed else None
    return replace(result, terminating=True, table=table)


def _warnings(rule: SystemRule, check: SystemCheck, sample: Sample, events: list[str]) -> list[str]:
    about = warnings.about(check.findings, f"{sample.unit}s", rule.status, rule.plan)
    said = [*rule.plan.caveats, *events, *rule.probe_warnings(), *about, *check.warnings]
    if rule.done:
        if isinstance(sample, SteadySample):
            said += _steady_warnings(check, sample, rule.status)
        said += [*sample.guard_warnings(), warnings.ENDINGS.get(rule.status, "")]
    return [warning for warning in dict.fromkeys(said) if warning]


def _steady_warnings(check: SystemCheck, sample: SteadySample, status: Status) -> list[str]:
    said = sample.warnings()
    if sample.uneven and check.reports:
        said.append(warnings.TIMED)
    ended = [report for report in check.reports if report.end == Status.MODEL_ENDED.value]
    if ended and status is not Status.MODEL_ENDED:
        said.append(
            f"{counted(len(ended), 'replication')} ended before mrip was done, the "
            f"first after {min(r.count for r in ended):,} observations. If each run is one "
            "day or one trial, give terminating=True (--terminating)"
        )
    return said


def _notes(rule: SystemRule, check: SystemCheck, sample: Sample) -> list[str]:
    plan = rule.plan
    notes = [*check.notes, *warnings.about_controls(sample, check.findings)]
    if plan.options.joint:
        notes.append(f"The intervals hold together at {100 * plan.confidence:g}%.")
    notes += rule.notes()
    if check.count and not rule.error:
        notes.append(_blind_spot(check, sample, rule.audit.seen))
    return notes


def _blind_spot(check: SystemCheck, sample: Sample, seen: int) -> str:
    """What the data could not have shown."""
    if not isinstance(sample, SteadySample):
        return sample.unseen_result(seen)
    time = statistics.median(report.time for report in check.reports)
    return sample.unseen(seen, max(report.count for report in check.reports), time)


def _details(key: str, check: SystemCheck, criterion: PrecisionCriterion) -> Details:
    history, sample = criterion.history.get(key, []), criterion.sample
    if not isinstance(sample, SteadySample):
        return Details(history)
    finding, reports = check.findings[key], check.reports
    outputs, readings = outputs_of(finding.target, reports)
    pool, each = sample.plan.steady[finding.target].pool, []
    if len(reports) > 1:
        for report, reading in zip(reports[:MOST_DRAWN], readings, strict=False):
            own = finding.target.statistic.finish(pool([reading], sample.plan.confidence))
            each.append([report.stream, own.value, own.low, own.high])
    cut = finding.estimate.discarded / max(len(reports), 1)
    return Details(history, welch([output.profile for output in outputs]), each, cut)
