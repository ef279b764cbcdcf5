"""An outcome as plain rows and sentences, for text and for HTML."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class View:
    """What a table, a page and a report show of any outcome."""

    title: str
    rows: list[list[str]]
    verdict: str
    good: bool
    warnings: list[str]
    command: str
    facts: dict[str, Any]  # what else it takes to repeat the experiment
    notes: list[str] = field(default_factory=list)  # lines below the verdict
    header: bool = True  # whether the first row names the columns
    text_columns: int = 1  # those at the left that are not figures
    folded: bool = False  # whether its text is kept within the width of a page
