"""What a result says about how its run went."""

from collections.abc import Iterator

from mrip.core.verdict import Finding
from mrip.present.text import rough
from mrip.stats.combine import TOO_EARLY

ENDINGS = {
    "max_observations": "max_observations was used up before the precision was reached",
    "max_time": "max_time ran out before the precision was reached",
    "max_sim_time": "max_sim_time ran out before the precision was reached",
    "interrupted": "the run was interrupted before the precision was reached",
    "stopped": "the run was stopped on request before the precision was reached",
    "gave_up": "mrip gave up; to run for longer all the same, give max_observations or max_time",
    "model_ended": (
        "the model ended by itself before the precision was reached. Let it run without end "
        "(mrip stops it), or, if each run is one day or one trial, give terminating=True "
        "(--terminating)"
    ),
}
TIMED = "the seed alone does not reproduce this run, since timing had a part in it"


def about(findings: dict[str, Finding], *, final: bool) -> Iterator[str]:
    """While the run lasts, only the doubts that more data may never lift."""
    for key, finding in findings.items():
        estimate, doubt = finding.estimate, finding.doubt
        if doubt and doubt.lasting:
            yield f"{key}: {doubt.reason}"
        elif final and finding.exempt:
            yield f"{key} was constant at {estimate.value:g}, and did not hold the run open"
        elif final and not estimate.converged:
            why = doubt.reason if doubt else "it is not precise enough"
            more = estimate.needed - estimate.n - estimate.discarded
            more *= not doubt or doubt.floor or doubt is TOO_EARLY  # no forecast holds for a drift
            yield f"{key}: {why}" + (
                f"; about {rough(more)} more observations are needed" * (more > 0)
            )


def floor(findings: dict[str, Finding]) -> str:
    """Said if the look after this one ends the run, and only doubts were holding it open."""
    waiting = {key: each for key, each in findings.items() if each.open}
    if not waiting or any(finding.shortfall for finding in waiting.values()):
        return ""
    key, last = max(waiting.items(), key=lambda item: item[1].growth)
    reason = last.doubt.reason if last.doubt and last.doubt.floor else "it had yet to look steady"
    return f"{key}: a floor decided the run length, not the precision: {reason}"
