"""What a result says of its probes."""

from collections.abc import Collection

from mrip.analyser.probing.census import Tail
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.samples.sample import Sample
from mrip.protocol.messages import Probe
from mrip.results.rare_event import RareEvent
from mrip.results.text import counted, listed, rough

NO_DRAWS = "No probes for rare events: mrip sees none of this model's draws."
OF_A_PROGRAM = "No probes for rare events: mrip cannot see a program's draws."
UNRECORDABLE = "No probes for rare events: while its draws are recorded, the model {}."
CUT_SHORT = "{} ended the probes early, so a rare event may have been missed. Allow a little more"
NOT_PROBED = (
    "No probes for rare events, since the budget ended first; probe=True keeps runs for them."
)
SILENT = (
    "{} at {} was drawn only at the start, and has had no effect yet. If it is a long wait, give "
    "min_sim_time or min_observations, long enough for ten of those"
)
FORCED = "It is forced, and the runs are weighted"
COULD_FORCE = "importance_sampling=True (--importance-sampling) takes fewer"
CANNOT_FORCE = "importance sampling serves only means, probabilities and ratios of terminating runs"
MOST_EFFECTS = 2  # that a warning names


def of_event(events: list[RareEvent], unit: str) -> str:
    """Of one tail, in one system or several."""
    first = events[0]
    effects = list(first.effect.items())
    moves = [f"{key} by {_signed(effect)}" for key, effect in effects[:MOST_EFFECTS]]
    others = len(effects) - MOST_EFFECTS
    text = (
        f"a rare event: in about 1 of {rough(1 / first.chance)} {unit}s, {first.draw} at "
        f"{first.place}, which moves {'the sum of ' if unit != 'run' else ''}{' and '.join(moves)}"
    )
    if others > 0:
        text += f", and {counted(others, 'other estimate')}"
    if first.system:
        text += f" in {first.system}"
    if events[1:]:
        text += f", and shows in {listed([each.system for each in events[1:]])} too"
    return text


def of_waiting(needed: float, unit: str, on_forcing: str) -> str:
    text = f"A safe answer takes {rough(needed)} {unit}s or more"
    return f"{text}; {on_forcing}" if on_forcing else text


def of_fault(system: str, tail: Tail, chance: float, unit: str, what: str) -> str:
    return (
        f"in about 1 of {rough(1 / chance)} {unit}s, {tail.description} at {tail.place}, and "
        f"{system or 'the model'} then {what}. Mend that before a longer study meets it"
    )


def of_forcing(share: float, cost: int) -> str:
    return (
        f"{share:.0%} of the runs were forced. The first runs and the probes took another {cost:,}."
    )


def of_nothing_found(probes: list[Probe], has_finished: bool) -> str:
    made = counted(len(probes), "short replication" if probes[0].length else "further run")
    if not has_finished:
        return f"Probes found no rare event, but {made} were too few to clear every draw."
    return f"Probes in {made} found no new rare event that one draw brings about."


def why_not_forced(samples: Collection[Sample]) -> str:
    """A note, if some estimate cannot be made from weighted runs."""
    if not all(isinstance(sample, RunSample) for sample in samples):
        return "No importance sampling in steady state, where mrip waits for rare events."
    findings = [each for sample in samples for each in sample.findings().values()]
    unfit = sorted({each.target.key for each in findings if not each.can_be_weighted})
    if not unfit:
        return ""
    return (
        f"No importance sampling, which serves only means, probabilities and ratios, and not "
        f"{listed(unfit)}. mrip waits for rare events instead."
    )


def _signed(effect: float) -> str:
    rounded = float(f"{effect:.2g}")
    return f"{rounded:+,.0f}" if 10 <= abs(rounded) < 1e15 else f"{rounded:+g}"
