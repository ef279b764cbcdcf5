"""`replay`: one run, or one steady replication, in this process."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mrip.errors import UsageError
from mrip.host import hashing
from mrip.host.logs import say, silenced
from mrip.launching.experiment import plan_for
from mrip.models.model import Model
from mrip.protocol.moves import move_from
from mrip.randomness.streams import SPAWNED_RUNS
from mrip.settings.options import Options
from mrip.settings.table import whole
from mrip.sources.replay_hint import DEFAULT_LENGTH
from mrip.transports.inline import GLOBALS, own_generators
from mrip.worker.link import Pulse, Unlinked
from mrip.worker.observing.recorder import AtHorizon, Recorder
from mrip.worker.observing.records import Record, outputs_in
from mrip.worker.observing.run_summaries import EndOfRun, UpToLimit
from mrip.worker.observing.traces import Path
from mrip.worker.probes.mover import Mover
from mrip.worker.replication import Replication, call_model
from mrip.worker.state import ModelState
from mrip.worker.system import System
from mrip.worker.terminating import Runner


def replay(model: Model, options: Options, index: int, move: str | None = None) -> dict[str, Any]:
    """The outputs of a run, or the averages of a replication. The model's errors pass through."""
    if options.seed is None:
        raise UsageError("replay needs the seed of the experiment, which its result shows")
    index = whole("index", index, 0)
    mover = None if move is None else Mover([move_from(move)])
    with _session(model, options):
        model.check(options.params or {})
        system = System(model, plan_for(model, options), options.params or {})
        must_be_a_run = index >= SPAWNED_RUNS and options.terminating is None
        if system.plan.terminating or must_be_a_run or mover:
            window = (options.max_observations or DEFAULT_LENGTH) if mover else 0
            runner = Runner(system, Unlinked(), window=0 if system.plan.terminating else window)
            result = runner.recorded(index, mover)
            outputs = _outputs(result.record, result.paths)
        else:
            outputs = _replication(system, index)
    if mover and not mover.made:
        raise UsageError(
            f"the run never made the draw of the move {move}. Give the seed, index and parameters "
            "that it was found with. After an edit of the model, find the event anew."
        )
    return outputs


@contextmanager
def _session(model: Model, options: Options) -> Iterator[None]:
    with silenced(options.quiet), model.snapshot.installed(), GLOBALS, own_generators():
        survey = model.survey([options.params or {}])
        if not hashing.is_shared() and survey.uses_sets:
            say(f"warning: {hashing.WARNING}")
        ModelState(survey)  # it puts sets in the order that they have in a worker
        yield


def _replication(system: System, index: int) -> dict[str, Any]:
    """A model that only returns its results has the same stream here as in a run."""
    options = system.plan.options
    limit = options.max_observations or (math.inf if options.max_sim_time else DEFAULT_LENGTH)
    averages = UpToLimit(system.plan, Pulse(Unlinked()), limit)
    recorder = Recorder(options, averages)
    rng, seed = system.streams.replication(index)
    returned = None
    try:
        rep = Replication(rng, seed, index, recorder, system.streams)
        returned = call_model(system, rep, recorder)
        recorder.close()
    except (AtHorizon, EndOfRun):
        pass
    record, paths, *_ = outputs_in(returned)
    return {**averages.results(), **_outputs(record, paths)}


def _outputs(record: Record, paths: dict[str, Path]) -> dict[str, Any]:
    return {**record, **{name: path.y.tolist() for name, path in paths.items()}}
