"""Whether a well-formed message from a network could have come from a worker."""

import numpy as np

from mrip.core.border import LARGEST
from mrip.core.plan import Plan
from mrip.core.protocol import Batch, Failure, Output, Report
from mrip.core.schedule import batch_runs
from mrip.stats.combine import sound

ENDS = ("", "model_ended", "max_observations", "max_sim_time")


def plausible(plan: Plan, message: Report | Batch | Failure) -> bool:
    if isinstance(message, Batch):
        runs = batch_runs(message.stream)
        expected = min(runs.stop, plan.options.max_observations or runs.stop) - runs.start
        return message.runs == expected and all(
            _values(v, expected) for v in message.values.values()
        )
    if isinstance(message, Report):
        outputs = message.outputs.items()
        busiest = max((output.count for _, output in outputs), default=0)
        fits = message.end in ENDS and busiest == message.count
        return fits and all(_output(plan, name, output) for name, output in outputs)
    return True


def _values(data: bytes, runs: int) -> bool:
    if len(data) % 8 or len(data) > 8 * runs:
        return False
    return bool((np.abs(np.frombuffer(data, "<f8")) <= LARGEST).all())


def _output(plan: Plan, name: str, output: Output) -> bool:
    procedures = {target.key: plan.procedure(target) for target in plan.targets(name)}
    return (
        procedures.keys() == output.readings.keys()
        and _profile(output.profile)
        and abs(output.constant or 0.0) <= LARGEST
        and all(procedures[key].accepts(r, output.count) for key, r in output.readings.items())
    )


def _profile(profile: list[list[float]]) -> bool:
    if not profile:
        return True
    ends = profile[0]
    return bool(ends) and sound(profile, 2, len(ends)) and ends[0] > 0 and ends == sorted(set(ends))
