"""The flags of a command, from the tables of arguments, and back."""

import argparse
import re
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from mrip.cli.parsing import Args, Parser, number, pairs
from mrip.errors import UsageError
from mrip.literals import literal
from mrip.settings.options import Options, Setup
from mrip.settings.table import Option, Table

T = TypeVar("T", bound=Table)

_EACH = {"action": "append"}
# How a command line gives a value of each form, as settings for argparse. `_value` reads it.
FORMS: dict[str, dict[str, Any]] = {
    "number": {"type": number},
    "text": {},
    "text or time": {"nargs": "?", "const": "time"},
    "one text": _EACH,  # so that its check can refuse a second
    "switch": {"action": "store_true", "default": None},
    "negation": {"action": "store_false", "default": None},
    "toggle": {"action": argparse.BooleanOptionalAction, "default": True},
    "open toggle": {"action": argparse.BooleanOptionalAction},  # other options decide the default
    "list": _EACH,
    "pairs": _EACH,
    "numbers by estimate": _EACH,
    "texts by estimate": _EACH,
    "values by parameter": _EACH,
    "bounds by parameter": _EACH,
    "table of systems": {},
}


def add_flags(
    parser: Parser, title: str, table: type[Table], names: Collection[str] | None = None
) -> None:
    """For these rows of the table, or for all."""
    group = parser.add_argument_group(title)
    for name, row in table.rows().items():
        if names is not None and name not in names:
            continue
        settings: dict[str, Any] = FORMS[row.form] | {
            "dest": name,
            "help": _help(row).replace("%", "%%"),
        }
        if not row.is_switch:
            settings["metavar"] = row.metavar
        flags = row.flags or [f"--{each.replace('_', '-')}" for each in (name, row.alias) if each]
        group.add_argument(*flags, **settings)
        if row.form == "table of systems":
            about = "or else one system and its parameters; repeatable"
            group.add_argument(
                "--system", metavar="NAME:PARAM=VALUE,…", action="append", help=about
            )


def _help(row: Option) -> str:
    if row.form == "negation":
        return f"do not {row.help}"
    is_repeatable = FORMS[row.form] is _EACH and row.form != "one text"
    return f"{row.help}; repeatable" if is_repeatable else row.help


def add_simulation_flags(parser: Parser, without: Collection[str] = ()) -> None:
    """For all of `Options` and `Setup`, in groups."""
    rows = {name: row for name, row in Options.rows().items() if name not in without}
    add_flags(parser, "what to estimate", Options, [n for n, row in rows.items() if row.on_files])
    running = [name for name, row in rows.items() if not (row.on_files or row.for_programs)]
    add_flags(parser, "how to run", Options, running)
    add_flags(parser, "for a program", Options, [n for n, row in rows.items() if row.for_programs])
    add_flags(parser, "where to run, and saving", Setup, Setup.rows().keys() - set(without))


def keywords_of(args: Args, table: type[Table]) -> dict[str, Any]:
    """The flags of this table that were given, as the keywords of a Python call."""
    keywords = {}
    for name, row in table.rows().items():
        given = getattr(args, name, None)
        if row.form == "table of systems":
            keywords[name] = _systems(given, args.system)
        elif given is not None:
            keywords[name] = _value(row, given)
    return keywords


def read_flags(args: Args, table: type[T]) -> T:
    return table.of(keywords_of(args, table))


def _value(row: Option, given: Any) -> Any:
    if row.form == "values by parameter":
        return {name: _values(text) for name, text in pairs("--vary", given)}
    if row.form == "bounds by parameter":
        return {name: _axis(name, text) for name, text in pairs("--over", given)}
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


def _values(text: str) -> list[object]:
    whole = literal(f"[{text}]")
    return whole if isinstance(whole, list) else [literal(part.strip()) for part in text.split(",")]


def _axis(name: str, text: str) -> Any:
    bounds = tuple(map(literal, text.split(":")))
    ends = bounds[:2] if bounds[2:] == ("log",) else bounds
    if len(ends) == 2 and all(isinstance(each, int | float) for each in ends):
        return bounds
    if len(choices := _values(text)) < 2:
        raise UsageError(
            f"--over takes bounds, as in {name}=0:100, {name}=0.5:2.0 or {name}=1e-6:1:log, or "
            f"choices, as in {name}=fifo,edd; not {text!r}. To fix a parameter, use --set."
        )
    return choices


def _systems(path: str | None, texts: list[str] | None) -> Any:
    if path and texts:
        raise UsageError("give --system or --systems, not both")
    if path:
        from mrip.readers.points import read_points

        return read_points(path)
    if not texts:
        return None
    systems: dict[str, Any] = {}
    for text in texts:
        name, settings = _name_and_settings(text)
        if name in systems:
            raise UsageError(f"two systems are called {name!r}; give each its own name")
        parts = re.split(r",(?=\s*\w+=)", settings) if settings else []
        systems[name] = {param: literal(value) for param, value in pairs("--system", parts)}
    return systems


def _name_and_settings(text: str) -> tuple[str, str]:
    """Of "now", "extra:nurses=5" or "nurses=5", which is named by its settings."""
    if "=" not in text:
        return text.rstrip(":"), ""
    if ":" not in text.partition("=")[0]:
        return text, text
    name, _, settings = text.partition(":")
    return name, settings
