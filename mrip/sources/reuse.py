"""Makes runs that were saved for one question into those that a worker would send for another."""

import dataclasses
from typing import Any, TypeVar

import numpy as np
from msgspec.structs import replace

from mrip.analyser.samples.run_data import column
from mrip.protocol.messages import (
    CALENDAR,
    FILLED,
    FIRST_DATE,
    LEVEL_CURVE,
    OBSERVATIONS,
    Runs,
    Trace,
)
from mrip.settings.plan import Plan
from mrip.stats.ranks import serial_z
from mrip.stats.statistics.ratio import Ratio
from mrip.stats.statistics.target import Target, TargetIndex, point_in
from mrip.worker.guards.independence import HARMFUL_Z
from mrip.worker.observing.run_columns import RunColumns, RunResult, add_paths
from mrip.worker.observing.traces import Path

Column = TypeVar("Column", bytes, list[Any])


class Lacking(Exception):
    """Saved runs do not hold what a question needs. Its text says what that is."""


def reused(runs: Runs, plan: Plan, with_controls: bool = True) -> Runs:
    """Raises `Lacking` if they cannot serve. The saved message stays as it is."""
    if with_controls and plan.options.controls and not runs.controls:
        raise Lacking("the draws that controls need")
    if runs.partial:
        _require_outputs(runs, plan)
        curves = {name: each for name, each in runs.curves.items() if _is_estimated(name, plan)}
        rises = {
            name: [rise if rise and rise.beside in curves else None for rise in each]
            for name, each in runs.rises.items()
        }
        runs = replace(runs, curves=curves, rises=rises)
    elif runs.curves or runs.spare:
        runs = _with_arrays_read_anew(runs, plan)
    totals = {target.key: _totals(runs, target) for target in plan.named if target.of_totals}
    controls = runs.controls if plan.options.controls else []
    return for_a_sample(replace(runs, totals=totals, controls=controls))


def for_a_sample(runs: Runs) -> Runs:
    """Without what only a saved file needs, and with dicts of its own, which a sample may edit."""
    values, facts, curves = dict(runs.values), dict(runs.facts), dict(runs.curves)
    return replace(runs, values=values, facts=facts, curves=curves, spare={})


def was_asked(runs: Runs, output: str) -> bool:
    """Whether they were made for an estimate of this output."""
    return not runs.asked or TargetIndex(list(map(Target.parse, runs.asked))).covers(output)


def dependent_output(saved: list[Runs], plan: Plan) -> str | None:
    """One that no worker has checked, and whose runs look as if each followed from the last."""
    one_of_each = {tuple(runs.asked): runs for runs in saved}.values()
    for name in dict.fromkeys(name for runs in saved for name in runs.values):
        if plan.estimates(name) and not all(was_asked(runs, name) for runs in one_of_each):
            values = b"".join(runs.values.get(name, b"") for runs in saved)
            if serial_z(column(values)) > HARMFUL_Z:
                return name
    return None


def from_run(runs: Runs, start: int) -> Runs:
    """Without the runs before this one."""
    count, skipped = runs.stop - runs.start, start - runs.start
    if not skipped:
        return runs

    def rest(data: Column) -> Column:
        return data[len(data) // count * skipped :]

    by_name = ("values", "texts", "totals", "facts", "curves", "rises", "spare")
    parts = {part: {k: rest(data) for k, data in getattr(runs, part).items()} for part in by_name}
    return replace(runs, start=start, controls=rest(runs.controls), **parts)


def _is_estimated(curve: str, plan: Plan) -> bool:
    return plan.estimates(curve.removesuffix(LEVEL_CURVE))


def _require_outputs(runs: Runs, plan: Plan) -> None:
    """Of runs that hold only a part of what they gave."""
    if runs.asked and not plan.named:
        raise Lacking("the outputs that were not asked for")
    for name in filter(plan.names, runs.texts.keys() & runs.values.keys() - runs.curves.keys()):
        if not np.isnan(column(runs.values[name])).all():  # that number only stands for an array
            raise Lacking(f"the curve {name}")
    for name in (name for target in plan.mentioned for name in target.inputs):
        may_have_a_curve = plan.options.every and OBSERVATIONS + name in runs.facts
        if name in runs.values and not may_have_a_curve:
            continue
        is_a_point = point_in(name) and name not in map(_output_of, runs.asked)
        if is_a_point or not was_asked(runs, name):
            raise Lacking(name)


def _output_of(key: str) -> str:
    return Target.parse(key).output


def _with_arrays_read_anew(runs: Runs, plan: Plan) -> Runs:
    """The question decides which arrays are curves, which points are taken, and what guards see."""
    arrays, columns = runs.curves | runs.spare, RunColumns(runs.start)
    for place in range(runs.stop - runs.start):
        traces = {name: trace for name, each in arrays.items() if (trace := each[place])}
        columns.add(_read(traces, plan))
    anew = columns.message()
    names = {name.removesuffix(LEVEL_CURVE) for name in arrays}
    values = {k: data for k, data in runs.values.items() if _curve_of_point(k) not in names}
    facts = {k: data for k, data in runs.facts.items() if not k.startswith((FILLED, FIRST_DATE))}
    return replace(
        runs,
        values=values | anew.values,
        facts=facts | anew.facts,
        curves={name: each for name, each in arrays.items() if name in anew.curves},
        rises=anew.rises,
    )


def _curve_of_point(output: str) -> str | None:
    point = point_in(output)
    return point[0] if point else None


def _read(traces: dict[str, Trace], plan: Plan) -> RunResult:
    """As the worker does, for one run."""
    returned, levels, calendars = {}, {}, {}
    for name, trace in traces.items():
        output = name.removesuffix(LEVEL_CURVE)
        if trace.steps and not trace.y and _has_a_point(output, plan):  # it was too long to keep
            raise Lacking(f"the curve {output}")
        if name.startswith(CALENDAR):
            calendars[name.removeprefix(CALENDAR)] = Path.of(trace)
        elif name.endswith(LEVEL_CURVE):
            levels[output] = Path.of(trace)
        else:
            returned[name] = Path.of(trace)
    result = RunResult({})
    add_paths(plan, result, returned, calendars=calendars)
    add_paths(plan, result, levels, LEVEL_CURVE)
    return dataclasses.replace(result, spare={})


def _has_a_point(curve: str, plan: Plan) -> bool:
    inputs = (name for target in plan.mentioned for name in target.inputs)
    return curve in map(_curve_of_point, inputs)


def _totals(runs: Runs, target: Target) -> bytes:
    """A ratio of two numbers that every run returned can be formed afterwards."""
    if target.key in runs.totals:
        return runs.totals[target.key]
    returned = [n for n in target.inputs if n in runs.values and OBSERVATIONS + n not in runs.facts]
    if isinstance(target.statistic, Ratio) and len(returned) == len(target.inputs):
        totals = np.column_stack([column(runs.values[name]) for name in returned])
        if not np.isnan(totals).any():  # a run may have given None, or nothing, which counts as 0
            return totals.astype("<f8").tobytes()
    raise Lacking(f"the totals that {target.key} needs")
