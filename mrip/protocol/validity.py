"""Whether a well-formed message from a network could have come from a worker."""

import numpy as np

from mrip.limits import MOST_STEPS
from mrip.protocol.messages import (
    ASIDES,
    FORCED,
    WEIGHT,
    Output,
    Probe,
    Probed,
    Progress,
    Report,
    RunRange,
    Runs,
    Stream,
    Task,
    Trace,
)
from mrip.protocol.tasks import span_of
from mrip.settings.plan import Plan
from mrip.stats.combine import HUGE, sound
from mrip.stats.controls.bins import ENTRY, MOST_ENTRIES
from mrip.stats.values import LARGEST

ENDS = ("", "model_ended", "max_observations", "max_sim_time")


def plausible(plan: Plan, task: Task, message: Progress) -> bool:
    """Whether a worker with this plan could have sent it, for this task."""
    if isinstance(task, Probe):
        return _of_probe(plan, task, message)
    if isinstance(message, Probed):
        return False
    if isinstance(message, Runs):
        return _runs(plan, task, message) and _has_its_extras(plan, task, message)
    if isinstance(message, Report):
        return _report(plan, task, message)
    return True


def _of_probe(plan: Plan, task: Probe, message: Progress) -> bool:
    if not isinstance(message, Probed):
        return not isinstance(message, Runs | Report)
    if message.runs is None:
        return bool(message.fault)
    fits = all(number < len(task.moves) for number in message.made) and 0 <= message.seconds < HUGE
    return fits and _runs(plan.for_windows() if task.length else plan, task, message.runs)


def _has_its_extras(plan: Plan, task: Task, runs: Runs) -> bool:
    """The draws for controls, and the weights of importance sampling."""
    if len(runs.controls) != (runs.stop - runs.start if plan.options.controls else 0):
        return False
    if not (isinstance(task, RunRange) and task.forcing):
        return WEIGHT not in runs.facts
    weights = np.frombuffer(runs.facts.get(WEIGHT, b""), "<f8")
    return FORCED in runs.facts and weights.size > 0 and bool((weights > 0).all())


def _runs(plan: Plan, task: Task, runs: Runs) -> bool:
    span = span_of(task)
    if isinstance(task, Stream) and runs == Runs(span.start, span.start):
        return True
    lengths = {t.key: t.statistic.totals_per_run for t in plan.named if t.of_totals}
    columns = [*runs.values.values(), *runs.facts.values()]
    arrays = [*runs.curves.values(), *runs.spare.values()]
    estimated = [data for name, data in runs.values.items() if plan.names(name)]
    return (
        range(runs.start, runs.stop) == span
        and 0 <= runs.seconds < HUGE
        and all(len(data) == 8 * len(span) for data in columns)
        and all(len(texts) == len(span) for texts in runs.texts.values())
        and all(len(rises) == len(span) for rises in runs.rises.values())
        and runs.totals.keys() == lengths.keys()
        and all(len(data) == 8 * len(span) * lengths[key] for key, data in runs.totals.items())
        and all(_traces(traces, len(span)) for traces in arrays)
        and all(map(_entries, runs.controls))
        and not any(map(_too_large, [*estimated, *runs.facts.values()]))
    )


def _traces(traces: list[Trace | None], count: int) -> bool:
    for trace in filter(None, traces):
        size = 8 * trace.steps if trace.steps <= MOST_STEPS else 0
        if len(trace.y) != size or len(trace.x) not in (0, size):
            return False
    return len(traces) == count


def _entries(data: bytes) -> bool:
    if len(data) % ENTRY.itemsize or len(data) > MOST_ENTRIES * ENTRY.itemsize:
        return False
    return bool(np.isfinite(np.frombuffer(data, ENTRY)["sum"]).all())


def _too_large(data: bytes) -> bool:
    return bool((np.abs(np.frombuffer(data, "<f8")) > LARGEST).any())


def _report(plan: Plan, task: Task, report: Report) -> bool:
    return (
        isinstance(task, Stream)
        and report.stream == task.number
        and report.end in ENDS
        and 0 <= report.time < HUGE
        and report.count == max((output.count for output in report.outputs.values()), default=0)
        and all(_output(plan, name, output) for name, output in report.outputs.items())
    )


def _output(plan: Plan, name: str, output: Output) -> bool:
    procedures = {target.key: plan.steady[target] for target in plan.steady.targets(name)}
    return (
        procedures.keys() == output.readings.keys()
        and output.aside in ASIDES
        and _profile(output.profile)
        and abs(output.constant or 0.0) <= LARGEST
        and 0 <= output.cycle <= output.count
        and all(procedures[key].accepts(r, output.count) for key, r in output.readings.items())
    )


def _profile(profile: list[list[float]]) -> bool:
    if not profile:
        return True
    ends = profile[0]
    return bool(ends) and sound(profile, 2, len(ends)) and ends[0] > 0 and ends == sorted(set(ends))
