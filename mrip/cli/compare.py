"""`mrip compare`."""

import re
from typing import Any

from mrip.cli import analyse
from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import conclude
from mrip.cli.parsing import Args, Parser, pairs
from mrip.cli.sweep import add_vary, varied
from mrip.errors import UsageError
from mrip.literals import literal
from mrip.readers.paths import is_saved_output


def register(top: Parser) -> None:
    about = "estimate the differences between systems"
    example = "mrip compare clinic.py:model --system now:nurses=4 --system extra:nurses=5"
    parser = top.command("compare", compare, about, example)
    add = add_systems(parser)
    add(
        "--baseline",
        metavar="NAME",
        help="the system to set the others against (default: the first)",
    )
    add("--all-pairs", action="store_true", help="set every system against every other")
    add("--relative", action="store_true", help="give each difference as a share of the baseline")
    add_experiment(parser, without=("pace",))
    parser.set_defaults(files=[])  # those after MODEL
    analyse.add_reading(parser, "in place of MODEL, saved runs: a table, or a file for each system")


def add_systems(parser: Parser) -> Any:
    """Gives the function that adds further flags to the same group."""
    add_vary(parser)
    add = parser.add_argument_group("the systems").add_argument
    about = "a system and its parameters; repeatable"
    add("--system", metavar="NAME:PARAM=VALUE,…", action="append", help=about)
    about = "give each system streams of its own, and no common random numbers"
    add("--independent", action="store_true", help=about)
    return add


def systems_of(args: Args) -> dict[str, Any]:
    """As keywords for a design."""
    systems: dict[str, dict[str, Any]] = {}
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
    return {
        "systems": systems or None,
        "vary": varied(args) or None,
        "common_random_numbers": not args.independent,
    }


def compare(args: Args) -> int:
    def design() -> Any:
        from mrip.experiments.compare import CompareDesign

        return CompareDesign(
            **systems_of(args),
            baseline=args.baseline,
            all_pairs=args.all_pairs,
            relative=args.relative,
        )

    is_live = args.system or args.vary or args.program
    if args.group or args.files or (args.model and not is_live and is_saved_output(args.model)):
        return analyse.compare_saved(args)
    analyse.refuse_reading_flags(args)
    return conclude(args, launch(args, design))
