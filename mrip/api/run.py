"""`mrip.run`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrip.api.jobs import ModelChoice
from mrip.api.progress import Talk
from mrip.api.runner import call_text, conduct, telling
from mrip.api.saved import Files, PathLike
from mrip.core.options import (
    DEFAULT_CONFIDENCE,
    Estimates,
    Methods,
    Options,
    Precision,
    WarmupChoice,
)
from mrip.core.result import Result
from mrip.transports.choice import open_transport


def run(
    model: ModelChoice,
    *,
    params: Mapping[str, Any] | None = None,
    estimate: Estimates = None,
    precision: Precision = None,
    abs_precision: Precision = None,
    confidence: float = DEFAULT_CONFIDENCE,
    workers: int | None = None,
    seed: int | None = None,
    method: Methods = "auto",
    warmup: WarmupChoice = "auto",
    warmup_time: float | None = None,
    transport: str | None = None,
    max_observations: int | None = None,
    max_time: float | None = None,
    max_sim_time: float | None = None,
    terminating: bool | None = None,
    pace: str = "lockstep",
    save: PathLike | None = None,
    resume: PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **misspelt: Any,
) -> Result:
    """Run replications of `model` in parallel until every estimate is precise enough.

    Args:
        model: a function `model(rep, **params)`, "FILE.py:FUNCTION", a built-in model's name,
            or a list of a program and its arguments.
        params: the model's keyword arguments.
        estimate: such as "wait", "wait:variance", "wait:p95" or "wait:>5"; by default every mean.
        precision: the half-width wanted, relative to the estimate; 0.05 unless `abs_precision`
            is given. Like `abs_precision` and `method`, it may be a dict by estimate.
        abs_precision: the half-width wanted, in the output's units. With both, either suffices.
        confidence: how often the interval is to hold the true value.
        workers: the number of replications; by default one for each usable core.
        seed: the same seed, settings and workers give the same result; by default a fresh one.
        method: a name such as "batch-means,batches=20", or a `Method`.
        warmup: a rule's name, a `Warmup`, or a number of observations per replication.
        warmup_time: the simulated time at which the warm-up ends.
        transport: "local", "mpi" or "inline"; by default MPI under a launcher, and else local.
        max_observations: a budget, over all replications.
        max_time: a budget in seconds.
        max_sim_time: a budget of simulated time for each replication.
        terminating: True if the model observes and then ends; each run's average counts once.
        pace: "free" pools the newest report of each worker, at the cost of repeatability.
        save: a file for the run's state, written as it goes.
        resume: a saved run to continue. It need not exist yet if it is also `save`.
        overwrite: lets `save` replace an earlier run.
        progress: by default shown on a terminal and in a notebook. False also hides warnings.

    Raises:
        UsageError: for a wrong argument.
        ModelError: if the model fails.
        Interrupted: on Ctrl-C or SIGTERM, after printing the estimates so far.
    """
    given = dict(locals())
    given |= given.pop("misspelt")
    others = ("model", "workers", "transport", "save", "resume", "overwrite", "progress")
    crew = open_transport(transport, workers)
    files = Files(save, resume, overwrite)
    options = lambda: Options.of(given, others)  # noqa: E731
    result = telling(crew, lambda: conduct(crew, model, options, files, Talk.of(progress)))
    shown = {name: value for name, value in given.items() if name not in others}
    shown |= {"seed": result.seed, "workers": crew.workers}
    return replace(result, command=call_text("run", model, shown))
