"""The interface of an experiment, and of the request from which one is made."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

from mrip.errors import MripError, UsageError, unknown
from mrip.models.model import Model
from mrip.protocol.messages import Progress, Task
from mrip.protocol.steps import Steps
from mrip.protocol.validity import plausible
from mrip.results.outcome import Outcome
from mrip.results.runs import LabelledTable
from mrip.settings.arguments import Arguments
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.sources.system import Context
from mrip.worker.simulations import Simulations


class Experiment:
    """`steps` gets its data, and reads from top to bottom. The rest may be asked at any `yield`."""

    plan: Plan

    def steps(self) -> Steps[None]:
        """The `Driver` runs it. It may catch a `Halt`, to make the most of the data so far."""
        raise NotImplementedError

    def plausible(self, task: Task, message: Progress) -> bool:
        """Whether a message from a network could have come of this task."""
        return plausible(self.plan, task, message)

    @property
    def error(self) -> MripError | None:
        """One that its steps have caught and kept, though it ended them."""
        return None

    def outcome(self) -> Outcome:
        """What it has found, at any time."""
        raise NotImplementedError

    def progress(self) -> tuple[list[str], list[str]]:
        """Lines that say how far it is, and any warnings so far."""
        return [], []

    def state(self) -> Any:
        """All that it takes to carry on, in JSON's types."""
        raise NotImplementedError

    def kinds(self) -> set[str]:
        """Which of "steady" and "terminating" its data have shown the model to be."""
        return set()

    def tables(self) -> Iterable[LabelledTable]:
        """Of its runs, for `runs_csv`."""
        return ()

    @property
    def kind_is_open(self) -> bool:
        """Whether the model, taken for steady, may yet prove to terminate."""
        return not self.kinds()


AnyArguments = TypeVar("AnyArguments", bound=Arguments)


class Request(Generic[AnyArguments]):
    """What a user asks of one kind of experiment. It checks the arguments, and begins that."""

    name: ClassVar[str]
    arguments: type[AnyArguments]
    tasks_are_runs: ClassVar[bool] = True  # whether `run_timeout` applies to them

    def __init__(self, **keywords: Any) -> None:
        """It takes those of a call's keywords that are in its table of `arguments`."""
        self.given = self.arguments.of(keywords)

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
    """The options resolved, and checked against the outputs of a model that knows its own."""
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
