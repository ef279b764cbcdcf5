"""One system in a worker: the model with its parameters, ready to be run."""

import functools
import socket
from collections.abc import Mapping
from typing import Any

from mrip.errors import GuardError, MripError, UsageError
from mrip.models.copies.copying import caller
from mrip.models.model import Model
from mrip.models.tracebacks import describe
from mrip.protocol.messages import Failure, Remark
from mrip.randomness.streams import Streams
from mrip.settings.plan import Plan
from mrip.worker.link import Link, Stopped

COPIES = (
    "the model draws from two copies of one random generator, which give the same numbers. A copy "
    "was made at {}. Draw through a lambda, which is never copied, or give each source its own "
    "rep.stream('service')."
)


class System:
    """The model's function bound to one system's parameters, with its random streams."""

    def __init__(self, model: Model, plan: Plan, params: Mapping[str, Any]) -> None:
        self.model, self.plan, self._params = model, plan, params
        self.call = caller(model.function, params)
        self.streams = Streams(plan.seed, seed_globals=model.uses_globals)

    @functools.cached_property
    def in_windows(self) -> "System":
        """A steady one, with the start of each replication as a terminating run."""
        return System(self.model, self.plan.for_windows(), self._params)

    def guard_copies(self, link: Link) -> None:
        """Before results are sent. It raises only `Stopped`, which a model does not catch."""
        watch = self.streams.copies
        if watch.told or not watch.find_clash():
            return
        fault = GuardError(COPIES.format(watch.clash))
        if self.plan.options.strict:
            link.send(Failure(str(fault)))
            raise Stopped
        link.send(Remark(fault.warning))
        watch.told = True

    def failure(self, error: BaseException, unit: str, index: int, seed: int) -> Failure:
        """`unit` is "run" or "replication", and `seed` its `rep.seed`."""
        if isinstance(error, UsageError):
            return Failure(str(error), usage=True)
        host = socket.gethostname()
        where = f"{unit} {index} (seed {self.plan.seed}, rep.seed {seed}, host {host})"
        if isinstance(error, GuardError):  # one run alone would not show it
            return Failure(str(error))
        if isinstance(error, MripError):
            return Failure(f"in {where}: {error}", index=index)
        return Failure(f"the model failed in {where}:\n{describe(error)}", index=index)
