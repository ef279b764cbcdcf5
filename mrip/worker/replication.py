"""The `rep` that a model is given."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mrip.errors import ModelError
from mrip.randomness.hooks import Hooks
from mrip.randomness.recording import Recording, RecordingGenerator
from mrip.randomness.streams import Streams
from mrip.stats.values import check_name
from mrip.worker.observing.recorder import SCALARS, Recorder
from mrip.worker.system import System


class Replication:
    """One replication or run of a model: its random streams, and the way in for its output.

    Attributes:
        rng: its own NumPy generator.
        seed: an integer of its own below 2³¹, for libraries that want one.
        index: its number, from 0.
    """

    __slots__ = ("_direct", "_named", "_recorder", "_streams", "index", "rng", "seed")

    def __init__(
        self, rng: np.random.Generator, seed: int, index: int, recorder: Recorder, streams: Streams
    ) -> None:
        self.rng, self.seed, self.index = rng, seed, index
        self._recorder, self._direct = recorder, recorder.direct
        self._streams = streams
        self._named: dict[str, np.random.Generator] = {}

    def observe(self, name: str, x: Any, time: float | None = None) -> None:
        """Record a number, or a 1-D array of them. mrip ends the model from inside this call.

        `time` is the simulated time, which rates and the options in simulated time need.
        """
        if time is not None:
            self._recorder.advance(time)
        if type(x) is float or type(x) in SCALARS:
            try:
                buffer = self._direct[name]
            except (KeyError, TypeError):
                pass
            else:
                buffer.values.append(x)
                if len(buffer.values) >= buffer.limit:
                    self._recorder.flush()
                return
        check_name(name)
        if type(x) is np.ndarray:
            self._recorder.take_array(name, x)
        else:
            self._recorder.take({name: x})

    def level(self, name: str, x: Any, time: Any) -> None:
        """Record that a level, such as a queue's length, is `x` from simulated `time` on.

        `x` and `time` may be arrays of one length.
        """
        self._recorder.level(name, x, time)

    def stream(self, name: str) -> np.random.Generator:
        """A generator for one source of randomness, such as "arrivals".

        Other draws do not move it, so systems that are compared stay in step.
        """
        if not isinstance(name, str):
            raise ModelError(f"a stream's name must be a string such as 'arrivals', not {name!r}")
        if name not in self._named:
            self._named[name] = self._streams.named(self.index, name)
        return self._named[name]

    def __deepcopy__(self, memo: object) -> "Replication":
        """A library may copy what holds it, and there is still only one replication."""
        return self

    def _yielded(self, items: Iterator[Any]) -> Iterator[Any]:
        """What the model yields, on its way to the recorder."""
        return items


class RecordingReplication(Replication):
    """A `rep` whose draws pass through a recording."""

    __slots__ = ("recording",)

    def begin_recording(self, recording: Recording) -> None:
        self.recording = recording
        self.rng = recording.generator(self.rng, "")

    def stream(self, name: str) -> np.random.Generator:
        stream = super().stream(name)
        if type(stream) is not RecordingGenerator:
            stream = self._named[name] = self.recording.generator(stream, name)
        return stream


def call_model(system: System, rep: Replication, recorder: Recorder) -> Any:
    """Run the model to its end; gives what it returned."""
    if isinstance(rep, RecordingReplication) and system.model.uses_globals:
        with Hooks(rep.recording, system.model.namespaces):
            return _call(system.call, rep, recorder)
    return _call(system.call, rep, recorder)


def _call(model: Callable[[Replication], Any], rep: Replication, recorder: Recorder) -> Any:
    returned = model(rep)
    if type(returned) is float or type(returned) is dict or not isinstance(returned, Iterator):
        return returned
    try:
        recorder.consume(rep._yielded(returned))
    finally:
        if hasattr(returned, "close"):
            returned.close()
    return None
