"""In a worker: reduces one run of a model that is started again and again to its results."""

import numpy as np

from mrip.core.border import check_finite
from mrip.core.outputs import Blocks
from mrip.core.plan import Plan, default_warmup
from mrip.core.protocol import Aside
from mrip.core.steady import LARGEST_BUFFER, Pulse
from mrip.errors import UsageError
from mrip.stats.methods.ir import Ir
from mrip.stats.series import Floats
from mrip.stats.warmup.count import Count
from mrip.stats.warmup.gate import LONGEST_HEAD, Gate


class EndOfRun(BaseException):
    """This run has given all that is wanted of it."""


class Averages:
    """Each output's average over a terminating run."""

    aside: Aside | None = None

    def __init__(self, plan: Plan, pulse: Pulse) -> None:
        self._plan, self._pulse = plan, pulse
        self._skip = plan.warmup.count if isinstance(plan.warmup, Count) else 0
        self.count = 0
        self._sums: dict[str, tuple[int, float, float]] = {}

    def room(self, name: str) -> int:
        return self._pulse.size

    def record(self, blocks: Blocks, keep: bool) -> None:
        for name, block in blocks.items():
            count, weight, total = self._sums.get(name, (0, 0.0, 0.0))
            if self._plan.targets(name):
                check_finite(name, block[0], count)
            if keep:
                # Summed one by one, so that no bit depends on when a buffer was flushed.
                values, *spans = block[:, max(self._skip - count, 0) :]
                weight = _add_up(weight, spans[0]) if spans else weight + len(values)
                total = _add_up(total, values * spans[0] if spans else values)
            self._sums[name] = count + block.shape[1], weight, total
            self.count = max(self.count, count + block.shape[1])
        self._pulse.beat()

    def results(self) -> dict[str, float]:
        return {name: total / weight for name, (_, weight, total) in self._sums.items() if weight}


def _add_up(start: float, values: Floats) -> float:
    return float(np.concatenate([[start], values]).cumsum()[-1])


class FirstSteady:
    """Each output's first observation after the warm-up, for method `ir`."""

    aside: Aside | None = None

    def __init__(self, plan: Plan, pulse: Pulse) -> None:
        self._pulse = pulse
        rule = plan.warmup or default_warmup(Ir())
        self._stride = min(rule.count + 1, LARGEST_BUFFER) if isinstance(rule, Count) else 128
        self._gates = {target.output: Gate(rule) for target in plan.named}
        self._found: dict[str, float] = {}
        self.count = 0
        self._limit = LONGEST_HEAD + (rule.count if isinstance(rule, Count) else 0)

    def room(self, name: str) -> int:
        return self._stride

    def record(self, blocks: Blocks, keep: bool) -> None:
        for name, block in blocks.items():
            if keep and name in self._gates and name not in self._found:
                passed = self._gates[name].admit(block)
                passed = passed if passed.size else self._gates[name].ask()
                if passed.size:
                    self._found[name] = float(passed[0, 0])
        self.count += keep * max((block.shape[1] for block in blocks.values()), default=0)
        self._pulse.beat()
        if len(self._found) == len(self._gates):
            raise EndOfRun
        if self.count > self._limit:
            missing = ", ".join(sorted(self._gates.keys() - self._found.keys()))
            raise UsageError(
                f"method 'ir' found no observation of {missing} after the warm-up within "
                f"{self.count:,}; check the name, or give the warm-up as a count"
            )

    def results(self) -> dict[str, float]:
        return self._found
