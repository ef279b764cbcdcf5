"""How far an audit goes. The clock decides, unless the option `audit` does.

A result records what the clock decided, in the form of that option, so that any machine can repeat
it. An experiment with several analyses, as a sweep has, records one reach for each.
"""

import math
from collections.abc import Sequence

from mrip.settings.options import FULL_AUDIT, Options

CUT_SHORT = "The audit was cut short"  # how each note that says so begins


def given_reach(options: Options, analysis: int) -> float | None:
    """The count at which this analysis ends its audit; None leaves that to the clock."""
    reaches = options.audit.split(",") if options.audit else []
    if len(reaches) == 1:
        analysis = 0
    if analysis >= len(reaches):
        return None
    return math.inf if reaches[analysis] == FULL_AUDIT else int(reaches[analysis])


def spelt(reach: float) -> str:
    return FULL_AUDIT if reach == math.inf else str(int(reach))


def joined(reaches: Sequence[str]) -> str:
    """The record of an experiment from those of its analyses, which are "" without an audit."""
    if not any(reaches):
        return ""
    whole = [reach or FULL_AUDIT for reach in reaches]
    return whole[0] if len(set(whole)) == 1 else ",".join(whole)
