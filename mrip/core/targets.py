"""What to estimate: an output and a statistic of it, such as "wait:p95"."""

import math
import re
from dataclasses import dataclass

from mrip.errors import UsageError, nearest

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_MEANT = {
    "mean": "mean",
    "average": "mean",
    "avg": "mean",
    "variance": "variance",
    "var": "variance",
    "std": "variance",
    "sd": "variance",
    "median": "p50",
}


@dataclass(frozen=True)
class Target:
    output: str
    statistic: str = "mean"
    argument: float = 0.0  # a percentile from 0 to 100, or a probability's threshold

    @property
    def key(self) -> str:
        prefix = {"percentile": "p", "probability": ">"}.get(self.statistic)
        number = repr(self.argument).removesuffix(".0")
        return f"{self.output}:{prefix + number if prefix else self.statistic}"

    @classmethod
    def parse(cls, text: object) -> "Target":
        if not isinstance(text, str) or not text.strip():
            raise UsageError(f"an estimate is a name such as 'wait' or 'wait:p95', not {text!r}")
        output, colon, statistic = text.rpartition(":")
        if not colon:
            return cls(text)
        statistic = statistic.replace(" ", "").lower()
        if statistic in ("mean", "variance"):
            return cls(output, statistic)
        if re.fullmatch(f">{_NUMBER}", statistic) and math.isfinite(float(statistic[1:])):
            return cls(output, "probability", float(statistic[1:]))
        if re.fullmatch(f"p{_NUMBER}", statistic):
            if not 0 < float(statistic[1:]) < 100:
                raise UsageError(
                    f"the percentile in {text!r} must lie between 0 and 100, as in p95"
                )
            return cls(output, "percentile", float(statistic[1:]))
        guess = nearest(statistic, _MEANT)
        hint = f" Did you mean '{output}:{_MEANT[guess]}'?" if guess else ""
        raise UsageError(
            f"unknown statistic {statistic!r} in {text!r}.{hint} "
            "Choose from: mean, variance, a percentile such as p95, a probability such as >5."
        )
