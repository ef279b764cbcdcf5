"""An outcome as plain rows and sentences, for text and for HTML."""

from dataclasses import dataclass, field
from typing import Any

from mrip.results.text import folded_table, printable, tidy, without_blank_columns, wrapped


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
    notes: list[str] = field(default_factory=list)  # the weightiest last; only that is printed
    heading: list[str] = field(default_factory=list)  # sentences above the table
    header: bool = True  # whether the first row names the columns
    text_columns: int = 1  # those at the left that are not figures
    key_columns: int = 1  # those at the left that say what a row is of

    @property
    def filled_rows(self) -> list[list[str]]:
        return without_blank_columns(self.rows, self.text_columns)

    def text(self, verbose: bool = False) -> str:
        table = folded_table(self.filled_rows, self.text_columns, self.key_columns)
        closing = [self.verdict, *(self.notes if verbose else self.notes[-1:])]
        above, below = (printable(tidy("\n".join(each))) for each in (self.heading, closing))
        return "\n\n".join(filter(None, [wrapped(above), table, below]))
