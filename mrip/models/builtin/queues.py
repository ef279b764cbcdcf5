"""Single-server queues with Poisson arrivals (Schmidt et al. 2008, §5.1; Yousefi §3.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrip.errors import UsageError
from mrip.models.builtin.base import Reference, block_sizes
from mrip.settings.table import positive, whole
from mrip.stats.summaries.cells import Floats


def lindley(steps: Floats, wait: float) -> Floats:
    """w ← max(0, w + step) for each step in turn, without a loop. Overwrites `steps`."""
    steps[0] += wait
    walk = np.cumsum(steps, out=steps)
    lowest = np.fmin.accumulate(walk)
    return np.subtract(walk, np.minimum(lowest, 0.0, out=lowest), out=lowest)


@dataclass(frozen=True)
class MM1(Reference):
    """M/M/1 queue at load `rho`, with `initial` customers at the start."""

    name = "mm1"
    outputs = ("wait", "system")

    rho: float = 0.9
    initial: int = 0
    service: float = 1.0  # its mean

    def __post_init__(self) -> None:
        positive("rho", self.rho)
        positive("service", self.service)
        whole("initial", self.initial, 0)

    def _services(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.standard_exponential(size)

    def _phases(self) -> tuple[Floats, Floats]:
        """The service time of mean 1 as a phase-type law: where it starts, and its rates."""
        return np.array([1.0]), np.array([[-1.0]])

    def blocks(self, rng: np.random.Generator) -> Iterator[dict[str, Floats]]:
        work = float(self._services(rng, int(self.initial)).sum())  # ahead of the next arrival
        wait = 0.0
        for size in block_sizes():
            services = self._services(rng, size)
            steps = rng.standard_exponential(size)
            steps *= -1 / self.rho
            steps[0] += work
            steps[1:] += services[:-1]
            waits = lindley(steps, wait)
            wait, work = waits[-1], services[-1]
            services += waits
            if self.service != 1:
                waits, services = waits * self.service, services * self.service
            yield {"wait": waits, "system": services}

    def _law(self, output: str) -> tuple[Floats, Floats]:
        """The phase-type law of an output, by Pollaczek and Khinchine."""
        if self.rho >= 1:
            raise UsageError(f"a queue at load {self.rho} has no steady state")
        start, rates = self._phases()
        exits = -rates.sum(axis=1)
        found = self.rho * start @ np.linalg.inv(-rates)
        waiting = rates + np.outer(exits, found)
        if output == "wait":
            return found, waiting / self.service
        handover = np.outer((1 - self.rho) * exits, start)
        both = np.block([[waiting, handover], [np.zeros_like(rates), rates]])
        return np.append(found, (1 - self.rho) * start), both / self.service

    def moment(self, output: str, order: int) -> float:
        start, rates = self._law(output)
        power = np.linalg.matrix_power(np.linalg.inv(-rates), order)
        return math.factorial(order) * float((start @ power).sum())

    def tail(self, output: str, x: float) -> float:
        from scipy.linalg import expm

        start, rates = self._law(output)
        return float((start @ expm(rates * x)).sum()) if x >= 0 else 1.0


@dataclass(frozen=True)
class ME21(MM1):
    """M/E₂/1 queue: service in two equal stages."""

    name = "me21"

    def _services(self, rng: np.random.Generator, size: int) -> Floats:
        return (rng.standard_exponential(size) + rng.standard_exponential(size)) / 2

    def _phases(self) -> tuple[Floats, Floats]:
        return np.array([1.0, 0.0]), np.array([[-2.0, 2.0], [0.0, -2.0]])


_QUICK = 0.5 + math.sqrt(1 / 6)
_RATES = np.array([1 + math.sqrt(2 / 3), 1 - math.sqrt(2 / 3)])


@dataclass(frozen=True)
class MH21(MM1):
    """M/H₂/1 queue: service of mean 1 and variance 5."""

    name = "mh21"

    def _services(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.standard_exponential(size) / np.where(rng.random(size) < _QUICK, *_RATES)

    def _phases(self) -> tuple[Floats, Floats]:
        return np.array([_QUICK, 1 - _QUICK]), -np.diag(_RATES)


@dataclass(frozen=True)
class Lifo(Reference):
    """M/M/1 queue that serves the latest arrival first; waits in order of service."""

    name = "mm1-lifo"
    outputs = ("wait",)

    rho: float = 0.8

    def __post_init__(self) -> None:
        positive("rho", self.rho)
        if self.rho >= 1:
            raise UsageError(f"rho must be below 1 for {self.name}, not {self.rho}")

    def blocks(self, rng: np.random.Generator) -> Iterator[dict[str, Floats]]:
        gaps = services = np.empty(0)  # of the busy period that the last block left unfinished
        for size in block_sizes():
            size = max(size, len(gaps))
            gaps = np.append(gaps, rng.standard_exponential(size) / self.rho)
            services = np.append(services, rng.standard_exponential(size))
            fifo = lindley(np.append(0.0, services[:-1] - gaps[1:]), 0.0)
            end = np.nonzero(fifo == 0)[0][-1]
            arrivals = np.cumsum(gaps[:end])
            yield {"wait": last_in_first_out(arrivals, arrivals + fifo[:end])}
            gaps, services = gaps[end:], services[end:]

    def moment(self, output: str, order: int) -> float:
        fifo = MM1(self.rho).moment(output, order)
        return fifo if order == 1 else fifo / (1 - self.rho)


def last_in_first_out(arrivals: Floats, starts: Floats) -> Floats:
    """The wait before each start of service, for whole busy periods."""
    # The queue is a stack: the k-th pop from a depth takes the k-th push to that depth.
    number = np.arange(len(arrivals))
    arrived = np.searchsorted(arrivals, starts, side="right")
    begun = np.cumsum(np.bincount(arrived, minlength=len(number) + 1))[:-1]
    depths = np.array([number + 1 - begun, arrived - number])
    small = depths.astype(np.min_scalar_type(depths.max(initial=0)))  # sorts by radix
    pushes, pops = np.argsort(small, axis=1, kind="stable")
    waits = np.empty(len(number))
    waits[pops] = starts[pops] - arrivals[pushes]
    return waits
