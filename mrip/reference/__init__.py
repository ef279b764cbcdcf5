"""Built-in models, whose steady-state answers are known exactly."""

from mrip.reference.autoregressive import AR1, Arma11, Artop
from mrip.reference.base import Reference
from mrip.reference.queues import ME21, MH21, MM1, Lifo

MODELS: dict[str, type[Reference]] = {
    model.name: model for model in (MM1, ME21, MH21, Lifo, AR1, Arma11, Artop)
}
