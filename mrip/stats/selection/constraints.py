"""A constraint as the user writes it, such as "wait:>30 <= 0.05 +- 0.005"."""

import re
from dataclasses import dataclass

from mrip.errors import UsageError
from mrip.stats.statistics.base import NUMBER
from mrip.stats.statistics.target import Target

_FORM = re.compile(
    rf"(.*[^:\s])\s*([<>])=?\s*({NUMBER})\s*(?:(?:\+-|\+/-|±)\s*({NUMBER}))?\s*", re.IGNORECASE
)


@dataclass(frozen=True)
class Constraint:
    """A limit on an estimate, which a system must meet to be chosen."""

    text: str
    target: Target
    sign: float  # 1 for an upper limit, and −1 for a lower
    limit: float
    tolerance: float  # a true value this near the limit may be judged either way

    def excess(self, value: float) -> float:
        """By how many tolerances a value lies on the wrong side of the limit."""
        return self.sign * (value - self.limit) / self.tolerance

    @classmethod
    def parse(cls, text: object) -> "Constraint":
        found = _FORM.fullmatch(text) if isinstance(text, str) else None
        if not found:
            raise UsageError(f"a constraint is written like 'wait <= 10 +- 0.5', not {text!r}")
        name, side, limit, tolerance = found.groups()
        if not (tolerance and float(tolerance) > 0):
            raise UsageError(
                f"the constraint {text!r} needs a tolerance above 0, as in '{name} {side}= {limit} "
                "+- 0.5', since no simulation can settle a value that lies right at the limit"
            )
        sign = 1.0 if side == "<" else -1.0
        return cls(
            found[0].strip(), Target.parse(name.strip()), sign, float(limit), float(tolerance)
        )
