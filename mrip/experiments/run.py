"""`run`: estimate one system to the precision asked for."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mrip.analyser.base import Analyser
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.state import State
from mrip.analyser.steady import SteadyAnalyser
from mrip.analyser.terminating import TerminatingAnalyser
from mrip.errors import MripError
from mrip.experiments.replay import DEFAULT_LENGTH
from mrip.host.quoting import command_line
from mrip.launching.experiment import Context, Design, Experiment, LabelledTable, plan_for
from mrip.launching.kind import of_either_kind
from mrip.launching.progress import ResultLines
from mrip.launching.states import state_from, state_to
from mrip.models.model import Model
from mrip.protocol.messages import Progress, Task
from mrip.protocol.tasks import Loss
from mrip.results.encoding import plain
from mrip.results.result import Result
from mrip.results.runs import RunTable
from mrip.settings.options import REPLAYED, Options, flags_of
from mrip.worker.simulations import Simulations


class RunDesign(Design):
    """`run`, which has no arguments beside the options."""

    name = "run"

    def work(self, model: Model, options: Options) -> Simulations:
        model.check(options.params or {})
        return Simulations(model, plan_for(model, options))

    def begin(self, work: Simulations, context: Context) -> Experiment:
        return estimation(work, 0, context)


def estimation(work: Simulations, system: int, context: Context) -> Experiment:
    return of_either_kind(lambda context: Estimation(work, system, context), context)


class Estimation(Experiment):
    """One system, estimated to the precision asked for."""

    def __init__(self, work: Simulations, system: int, context: Context) -> None:
        self.plan, self.system = work.plan, system
        self._work, self._context = work, context
        self._lines = ResultLines()
        state = state_from(context.state) if context.state else State()
        self._analyser: Analyser
        if self.plan.terminating or context.terminating or state.runs:
            self._analyser = self._terminating(state)
        else:
            self._analyser = SteadyAnalyser(self.plan, system, state, context.workers, system)

    @property
    def done(self) -> bool:
        return self._analyser.done

    def next_task(self) -> Task | None:
        return self._analyser.next_task()

    def receive(self, task: Task, message: Progress) -> None:
        self._analyser.receive(task, message)

    def lost(self, task: Task, loss: Loss) -> None:
        self._analyser.lost(task, loss)

    def wanted(self, task: Task) -> int:
        return self._analyser.wanted()

    def tick(self, elapsed: float) -> None:
        if not self.done:
            self._analyser.tick(elapsed)

    def stop(self, status: str) -> None:
        self._analyser.stop(status)

    def note(self, task: Task, warning: str) -> None:
        self._analyser.events.append(warning)

    @property
    def error(self) -> MripError | None:
        error, index = self._analyser.error, self._analyser.failed_index
        if error is None or index is None:
            return error
        # It may have failed far beyond the last check, for workers run ahead.
        reach = 100 * self._analyser.count if self.kinds() == {"steady"} else 0
        return with_replay(error, self._work, self.system, index, reach)

    def outcome(self) -> Result:
        params = plain(self._work.params(self.system))
        result = self._analyser.result()
        notes = [*self._work.notes, *result.notes] if self.done else []
        return replace(result, model=self._work.model.name, params=params, notes=notes)

    def progress(self) -> tuple[list[str], list[str]]:
        result = self.outcome()
        warnings = [each for each in result.warnings if each not in self.plan.caveats]
        return self._lines.of(result, self.plan.options.replications), warnings

    def state(self) -> Any:
        return state_to(self._analyser.state())

    def kinds(self) -> set[str]:
        if isinstance(self._analyser, SteadyAnalyser):
            return {"steady"} if self._analyser.has_data else set()
        return {"terminating"}

    def tables(self) -> Iterable[LabelledTable]:
        if isinstance(self._analyser, TerminatingAnalyser):
            yield {}, self._analyser.table, self._analyser.count

    def data_notes(self) -> list[str]:
        return self._analyser.sample.notes()

    def _terminating(self, state: State) -> TerminatingAnalyser:
        model, keep = self._work.model, self._context.saving
        sample = RunSample(self.plan, self.system, model, state.runs, keep=keep)
        return TerminatingAnalyser(sample, state, RunTable(spool=self._context.writing_runs))


_REPLAY = "\nTo repeat it alone: "


def with_replay(
    error: MripError, work: Simulations, system: int, index: int, reach: int = 0
) -> MripError:
    """The error, with the command that repeats the run or replication in which it arose."""
    plan, params, model = work.plan_of(system), plain(work.params(system)), work.model
    options: dict[str, Any] = {"seed": plan.seed, "index": index}
    given = plan.options.given()
    shaping = [name for name in REPLAYED if name not in ("params", "warmup", "max_observations")]
    options |= {name: given[name] for name in shaping if name in given and name != "seed"}
    if plan.terminating and not plan.restarts:
        options["terminating"] = True
    elif reach > DEFAULT_LENGTH:
        options["max_observations"] = reach
    if model.words:
        words = flags_of({"params": params} | options)
        is_program = model.words[0] == "--"
        words = [*words, *model.words] if is_program else [*model.words, *words, "--pdb"]
        command = command_line(["mrip", "replay", *words])
    else:
        options |= {"params": params} if params else {}
        keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
        command = f"mrip.replay({model.name}, {keywords})"
    kind = next(kind for kind in type(error).__mro__ if kind.__module__ == MripError.__module__)
    return kind(f"{error}{_REPLAY}{command}")


def gist(error: MripError) -> str:
    """An error on one line, without its traceback."""
    lines = str(error).partition(_REPLAY)[0].splitlines()
    frames = [number for number, line in enumerate(lines) if line.startswith("  File ")]
    after = lines[frames[-1] :] if frames else lines
    return next((line for line in after if line and not line[0].isspace()), "")
