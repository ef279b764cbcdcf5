"""Where the overhead goes: stand-ins for `rep.observe` that do only a part of its work."""

import struct
import time

import numpy as np
from loads import short_blocks
from overhead import SCALARS, UNREACHABLE, Empty, medians, scalar_model, seconds

import mrip
from mrip.worker.link import LARGEST_BUFFER

BLOCKS = 10_000


class Arithmetic:
    """The passes over a block that no analysis can do without."""

    def __init__(self):
        self.rng, self._kept = np.random.default_rng(1), np.empty(8192)

    def observe(self, name, x):
        self._kept[:] = x  # the model may reuse its array
        np.vdot(x, x)  # would show a NaN
        np.einsum("i->", x)
        np.einsum("i,i->", x, x)


def blocks():
    """Both parts are timed block by block, so a drift in the machine's speed cancels."""
    spent = []

    def model(rep):
        source, making, observing = short_blocks(rep), 0.0, 0.0
        for _ in range(BLOCKS):
            start = time.perf_counter()
            block = next(source)
            made = time.perf_counter()
            rep.observe("wait", block)
            making += made - start
            observing += time.perf_counter() - made
        spent[:] = making, observing

    for name, run in (
        ("only a copy, a test for NaN and two sums", lambda: model(Arithmetic())),
        ("mrip, inline", lambda: mrip.run(model, **UNREACHABLE)),
    ):
        run()
        making, observing = 1e6 * np.array(spent) / BLOCKS
        figures = f"{making:.0f} µs to make a block, {observing:.0f} µs to observe it"
        share = making / (making + observing)
        yield f"Time in the model, blocks of 8,192: {name}", "the whole time", share, figures


class Appending:
    def __init__(self):
        self._waiting = {"wait": []}

    def observe(self, name, x, time=None):
        if time is None and type(x) is float:
            values = self._waiting[name]
            values.append(x)
            if len(values) >= LARGEST_BUFFER:
                self.drain(values)

    def drain(self, values):
        values.clear()


class Converting(Appending):
    def drain(self, values):
        np.frombuffer(struct.Struct(f"{len(values)}d").pack(*values))
        values.clear()


def scalars():
    steps = {
        "only checked and appended to a bounded list": lambda: scalar_model(Appending()),
        "also made into an array": lambda: scalar_model(Converting()),
        "mrip, inline": lambda: mrip.run(scalar_model, **UNREACHABLE),
    }
    actions = [lambda: scalar_model(Empty()), *steps.values()]
    empty, *taken = medians(*(lambda a=action: seconds(a) for action in actions), rounds=11)
    for name, each in zip(steps, taken, strict=True):
        figures = f"{1e9 * each / SCALARS:.0f} and {1e9 * empty / SCALARS:.0f} ns"
        yield f"A scalar: {name}", "an empty method call", each / empty, figures
