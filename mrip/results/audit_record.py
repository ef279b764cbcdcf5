"""How a result records its audits: in the form of the option `audit`, with a reach for each."""

from collections.abc import Sequence

from mrip.settings.options import FULL_AUDIT

CUT_SHORT = "The audit was cut short"  # how each note that says so begins


def joined(reaches: Sequence[str]) -> str:
    """The record of an experiment from those of its analyses, which are "" without an audit."""
    if not any(reaches):
        return ""
    whole = [reach or FULL_AUDIT for reach in reaches]
    return whole[0] if len(set(whole)) == 1 else ",".join(whole)
