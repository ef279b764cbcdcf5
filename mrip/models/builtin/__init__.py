"""Built-in models, whose steady-state answers are known exactly."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from mrip.errors import UsageError, unknown
from mrip.models.builtin.autoregressive import AR1, Arma11, Artop
from mrip.models.builtin.base import Reference
from mrip.models.builtin.queues import ME21, MH21, MM1, Lifo
from mrip.models.model import Function, Model
from mrip.stats.summaries.cells import Floats

MODELS: dict[str, type[Reference]] = {
    model.name: model for model in (MM1, ME21, MH21, Lifo, AR1, Arma11, Artop)
}


class BuiltInModel(Model):
    """One of the models that ship with mrip, by its name."""

    uses_globals = False

    def __init__(self, name: str) -> None:
        self.name, self.words = name, (name,)
        self.reference = MODELS[name]
        self.outputs = self.reference.outputs

    @property
    def function(self) -> Function:
        return self._blocks

    def identity(self) -> dict[str, str]:
        return {"the model's name": self.name}

    def check(self, params: Mapping[str, Any]) -> None:
        known = inspect.signature(self.reference).parameters
        for name in params:
            if name not in known:
                raise UsageError(f"model {self.name}: {unknown('parameter', str(name), known)}")
        self.reference(**params)

    def _blocks(self, rep: Any, **params: Any) -> Iterator[dict[str, Floats]]:
        return self.reference(**params).blocks(rep.rng)
