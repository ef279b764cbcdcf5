"""The flags that say which systems an experiment has."""

import re
from typing import Any

from mrip.cli.parsing import Args, Parser, pairs
from mrip.errors import UsageError
from mrip.literals import literal


def add_systems(parser: Parser, paired: bool = True) -> Any:
    """Gives the function that adds further flags to the same group."""
    add = parser.add_argument_group("the systems").add_argument
    add("--vary", metavar="NAME=A,B,…", action="append", help="a parameter's values; repeatable")
    about = "a system and its parameters; repeatable"
    add("--system", metavar="NAME:PARAM=VALUE,…", action="append", help=about)
    add("--systems", metavar="FILE", help="a table with a header of parameters, and a row for each")
    add_allowed(add)
    if paired:
        about = "give each system streams of its own, and no common random numbers"
        add("--independent", action="store_true", help=about)
    return add


def add_allowed(add: Any) -> None:
    add("--allowed", metavar="CONDITION", help="leave out the points that break it, as in 's < S'")


def systems_of(args: Args) -> dict[str, Any]:
    """As keywords for a design."""
    systems: Any = {}
    for text in args.system or ():
        name, _, settings = (
            text.partition(":") if ":" in text.partition("=")[0] else (text, "", text)
        )
        if "=" not in text:
            name, settings = text.rstrip(":"), ""
        if name in systems:
            raise UsageError(f"two systems are called {name!r}; give each its own name")
        parts = re.split(r",(?=\s*\w+=)", settings) if settings else []
        systems[name] = {param: literal(value) for param, value in pairs("--system", parts)}
    if args.systems:
        from mrip.readers.points import read_points

        if systems:
            raise UsageError("give --system or --systems, not both")
        systems = read_points(args.systems)
    vary = {name: values_of(text) for name, text in pairs("--vary", args.vary or [])}
    own = {"common_random_numbers": not args.independent} if "independent" in args else {}
    return {"systems": systems or None, "vary": vary or None, "allowed": args.allowed, **own}


def values_of(text: str) -> list[object]:
    whole = literal(f"[{text}]")
    return whole if isinstance(whole, list) else [literal(part.strip()) for part in text.split(",")]
