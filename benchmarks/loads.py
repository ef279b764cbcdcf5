"""The models that the timings use. Each can run bare, with a `rep` that discards its output."""

import os
import resource
import sys
import time
import types

import numpy as np
import simpy

from mrip.models.builtin import MM1
from mrip.models.builtin.queues import lindley


def blocks(rep):
    for block in MM1().blocks(rep.rng):
        yield block["wait"]


def short_blocks(rep, size=8192):
    waits = [0.0]
    while True:
        steps = rep.rng.exponential(1, size) - rep.rng.exponential(1 / 0.9, size)
        waits = lindley(steps, waits[-1])
        yield waits


def wide(rep, outputs):
    while True:
        yield {f"x{number}": rep.rng.random(4096) for number in range(outputs)}


def busy_run(rep, seconds, mean=0.0):
    """A terminating run that uses so much processor time."""
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass
    return rep.rng.normal(mean)


def simpy_queue(env, rng, record, rho=0.8):
    def customer():
        arrived = env.now
        with server.request() as turn:
            yield turn
            record("wait", env.now - arrived)
            yield env.timeout(rng.exponential())

    def door():
        while True:
            yield env.timeout(rng.exponential(1 / rho))
            env.process(customer())

    server = simpy.Resource(env)
    env.process(door())


def timed(rep, kind, count, folder):
    """Makes `count` observations, then leaves the seconds they took and its peak memory in a file."""
    start = time.perf_counter()
    if kind == "simpy":
        env = simpy.Environment()
        simpy_queue(env, rep.rng, rep.observe)
        env.run(until=count / 0.8)
    else:
        source = blocks(rep) if kind == "mm1" else short_blocks(rep)
        while count > 0:
            block = next(source)
            rep.observe("wait", block)
            count -= len(block)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    with open(os.path.join(folder, str(rep.index)), "w") as file:
        file.write(f"{time.perf_counter() - start} {peak}")


if __name__ == "__main__":
    kind, count, folder, index = sys.argv[1:]
    bare = types.SimpleNamespace(
        rng=np.random.default_rng(), index=index, observe=lambda name, x: None
    )
    timed(bare, kind, int(count), folder)
