"""The flags of a command, from the tables of options, and back."""

import argparse
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from mrip.cli.parsing import Args, Parser, number, pairs
from mrip.errors import UsageError
from mrip.literals import literal
from mrip.settings.options import Option, Options, Setup, Table

T = TypeVar("T", bound=Table)

_FORMS: dict[str, dict[str, Any]] = {
    "number": {"type": number},
    "text": {},
    "switch": {"action": "store_true", "default": None},
    "toggle": {"action": argparse.BooleanOptionalAction, "default": True},
    "list": {"action": "append"},
    "pairs": {"action": "append"},
    "numbers by estimate": {"action": "append"},
    "texts by estimate": {"action": "append"},
}


def add_flags(parser: Parser, title: str, table: type[Table], names: Collection[str]) -> None:
    group = parser.add_argument_group(title)
    for name, row in table.rows().items():
        if name not in names:
            continue
        settings: dict[str, Any] = _FORMS[row.form] | {
            "dest": name,
            "help": row.help.replace("%", "%%"),
        }
        if settings.get("action") == "append":
            settings["help"] += "; repeatable"
        if row.form not in ("switch", "toggle"):
            settings["metavar"] = row.metavar
        group.add_argument(*(row.flags or [f"--{name.replace('_', '-')}"]), **settings)


def add_simulation_flags(parser: Parser, without: Collection[str] = ()) -> None:
    rows = {name: row for name, row in Options.rows().items() if name not in without}
    add_flags(parser, "what to estimate", Options, [n for n, row in rows.items() if row.on_files])
    running = [name for name, row in rows.items() if not (row.on_files or row.for_programs)]
    add_flags(parser, "how to run", Options, running)
    add_flags(parser, "for a program", Options, [n for n, row in rows.items() if row.for_programs])
    add_flags(parser, "where to run, and saving", Setup, Setup.rows().keys() - set(without))


def read_flags(args: Args, table: type[T]) -> T:
    rows = table.rows().items()
    return table.of({name: _value(row, getattr(args, name, None)) for name, row in rows})


def _value(row: Option, given: Any) -> Any:
    if given is None:
        return None
    if row.form == "pairs":
        return {name: literal(text) for name, text in pairs(row.flags[0], given)}
    if row.form == "numbers by estimate":
        return _by_estimate(given, _number)
    if row.form == "texts by estimate":
        return _by_estimate(given, str)
    return given


def _number(text: str) -> float:
    try:
        return number(text)
    except argparse.ArgumentTypeError as error:
        raise UsageError(str(error)) from None


def _by_estimate(texts: list[str], convert: Callable[[str], Any]) -> Any:
    """Reads VALUE and NAME=VALUE. In "obm,batches=20" the = belongs to the value."""
    found = {}
    for text in texts:
        name, equals, _ = text.partition(",")[0].rpartition("=")  # a name may hold <= or >=
        found[name] = convert(text[len(name + equals) :])
    return found[""] if list(found) == [""] else found
