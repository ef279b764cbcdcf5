"""NetLogo's BehaviorSpace tables: six lines about the experiment, then one row for each step."""

from mrip.errors import UsageError
from mrip.readers.source import Source

RUN, STEP = "[run number]", "[step]"


def recognises(head: str) -> bool:
    return head.lstrip('"').startswith("BehaviorSpace results")


def preamble(name: str, head: str) -> int:
    for number, line in enumerate(head.splitlines()[:20]):
        if line.lstrip('"').startswith(RUN) and STEP in line:
            return number
    raise UsageError(
        f"{name} is not BehaviorSpace's table output; choose that, not the spreadsheet"
    )


def with_roles(table: Source) -> Source:
    """The columns between the run and the step are the experiment's parameters."""
    table.by = table.names.index(RUN)
    table.groups = list(range(table.by + 1, table.names.index(STEP)))
    return table
