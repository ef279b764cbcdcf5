"""The interface of an experiment, and of the design from which one is made."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from mrip.analyser.guards.validity import plausible
from mrip.errors import MripError, UsageError, unknown
from mrip.models.model import Model
from mrip.protocol.messages import Progress, Task
from mrip.protocol.tasks import Loss
from mrip.results.outcome import Outcome
from mrip.results.runs import RunTable
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.worker.simulations import Simulations

LabelledTable = tuple[Mapping[str, Any], RunTable, int]  # labels, the table, and its runs


class Experiment:
    """A state machine without I/O. `mrip.protocol.tasks.TaskSource` describes its first methods."""

    plan: Plan

    @property
    def done(self) -> bool:
        raise NotImplementedError

    def next_task(self) -> Task | None:
        raise NotImplementedError

    def receive(self, task: Task, message: Progress) -> None:
        raise NotImplementedError

    def lost(self, task: Task, loss: Loss) -> None:
        raise NotImplementedError

    def needs(self, task: Task) -> bool:
        return not self.done

    def wanted(self, task: Task) -> int:
        return 0

    def plausible(self, task: Task, message: Progress) -> bool:
        return plausible(self.plan, task, message)

    def tick(self, elapsed: float) -> None:
        """`elapsed` is the real time since it began."""
        raise NotImplementedError

    def stop(self, status: str) -> None:
        """End now, with what has been found so far."""
        raise NotImplementedError

    def note(self, task: Task, warning: str) -> None:
        """Keep a warning about a task for the outcome."""

    @property
    def error(self) -> MripError | None:
        """What ended it, if it failed as a whole."""
        return None

    def outcome(self) -> Outcome:
        """What it has found, at any time."""
        raise NotImplementedError

    def progress(self) -> tuple[list[str], list[str]]:
        """Lines that say how far it is, and any warnings so far."""
        raise NotImplementedError

    def state(self) -> Any:
        """All that it takes to carry on, in JSON's types."""
        raise NotImplementedError

    def kinds(self) -> set[str]:
        """Which of "steady" and "terminating" its data have shown the model to be."""
        return set()

    def tables(self) -> Iterable[LabelledTable]:
        return ()

    def data_notes(self) -> list[str]:
        """Those of its notes that are about the data of its one system."""
        return []


@dataclass(frozen=True)
class Context:
    """What an experiment is told of the way it is run."""

    workers: int | None  # None where they come and go
    state: Any = None  # that an earlier one saved
    saving: bool = False
    writing_runs: bool = False
    terminating: bool = False  # the model has shown it, though the options do not say so


class Design:
    """A kind of experiment, with the settings that are its own."""

    name: ClassVar[str]
    refused: ClassVar[tuple[str, ...]] = ()  # options that make no sense for it
    tasks_are_runs: ClassVar[bool] = True  # whether `run_timeout` applies to them

    def work(self, model: Model, options: Options) -> Simulations:
        """Check all that can be checked before a worker starts."""
        raise NotImplementedError

    def begin(self, work: Any, context: Context) -> Experiment:
        raise NotImplementedError

    def binding(self) -> dict[str, Any]:
        """Those of its own settings that saved data depend on."""
        return {}

    def received(self, outcome: Any) -> Any:
        """An outcome that came as JSON, with this process's own objects put back."""
        return outcome


def plan_for(model: Model, options: Options, *, one_check: bool = False) -> Plan:
    if model.outputs and not options.estimate:
        options = replace(options, estimate=model.outputs[0])
    plan = Plan(options, one_check=one_check)
    model.follow(plan)
    if not model.outputs:
        return plan
    for name in (name for target in plan.mentioned for name in target.inputs):
        if name not in model.outputs:
            raise UsageError(f"model {model.name}: {unknown('output', name, model.outputs)}")
    if options.terminating or options.replications:
        raise UsageError(f"model {model.name} never ends, so it cannot be terminating")
    return plan
