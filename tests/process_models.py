"""Models for the tests that start real processes. Each is copied to the test's own folder."""

import ctypes
import os
import time
from pathlib import Path


def queue(rep, rho=0.5):
    print("hello from a model")
    wait = 0.0
    while True:
        yield {"wait": wait}
        wait = max(0.0, wait + rep.rng.exponential() - rep.rng.exponential(1 / rho))


def steady(rep):
    """Leaves its process id in a file, and spares the processor."""
    Path(f"pid{rep.index}").write_text(str(os.getpid()))
    while True:
        time.sleep(0.005)
        yield rep.rng.exponential(size=100)


def day(rep):
    time.sleep(0.002)
    return rep.rng.exponential()


def fails(rep):
    if rep.index != 1:
        time.sleep(1000)
    yield 1 / 0


def fails_beside_a_stuck_one(rep):
    while rep.index != 1:
        try:
            time.sleep(1000)
        except BaseException:
            continue
    time.sleep(0.5)
    yield 1 / 0


def holds_the_gil(rep):
    Path(f"pid{rep.index}").write_text(str(os.getpid()))
    ctypes.PyDLL(None).sleep(1000)


def crashes(rep):
    os._exit(7)


def crashes_once(rep):
    if rep.index == 20 and not Path("crashed").exists():
        Path("crashed").touch()
        os._exit(7)
    return rep.rng.exponential()


def threads(rep):
    from threadpoolctl import threadpool_info

    return {
        "threads": max(pool["num_threads"] for pool in threadpool_info()),
        "x": rep.rng.random(),
    }


def pauses(rep):
    yield rep.rng.exponential(size=100)
    Path("busy").touch()
    ctypes.PyDLL(None).sleep(20)
    yield from steady(rep)


def sees_the_save(rep, folder="."):
    """Run 3 lasts until it is told to stop, and then copies what has been saved by that time."""
    if rep.index == 3:
        try:
            Path(folder, "busy").touch()
            time.sleep(1000)
        finally:
            Path(folder, "seen.json").write_text(Path(folder, "s.json").read_text())
    return rep.rng.random()
