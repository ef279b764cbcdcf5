"""The work as bytes, for a worker process of this host. These never cross a socket."""

import functools
import io
import pickle
from typing import Any

from mrip.errors import UsageError
from mrip.models.survey import global_generators
from mrip.worker.link import Work


def _global_generator(place: int) -> Any:
    return global_generators()[place]


def _cached(parameters: dict[str, Any], function: Any) -> Any:
    return functools.lru_cache(**parameters)(function)


_CACHED: Any = type(functools.lru_cache(_cached))


def pack(work: Work) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            # `from random import expovariate` and SciPy's laws hold a global generator. A copy
            # of it would be the same in every worker, and would not be seeded.
            for place, generator in enumerate(generators):
                if thing is generator:
                    return _global_generator, (place,)
            # It would go by its name, and a worker never runs the script that has that name.
            if isinstance(thing, _CACHED) and thing.__module__ == "__main__":
                return _cached, (thing.cache_parameters(), thing.__wrapped__)
            return super().reducer_override(thing)

    generators, file = global_generators(), io.BytesIO()
    pickle.dump(work.model.snapshot, file)
    try:
        Pickler(file).dump(work)
    except Exception as error:
        raise UsageError(
            f"the model or its parameters cannot be sent to worker processes ({error}). Create "
            "files, locks and connections inside the model, or use transport='inline'."
        ) from None
    return file.getvalue()


def unpack(packed: bytes) -> Work:
    file = io.BytesIO(packed)
    with pickle.load(file).installed():  # loading the work imports the user's modules
        return pickle.load(file)
