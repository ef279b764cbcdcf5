"""`mrip search`."""

from typing import Any

from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import conclude
from mrip.cli.parsing import Args, Parser, number, pairs
from mrip.cli.select import UNUSED, add_goal, goal_of
from mrip.cli.systems import add_allowed, values_of
from mrip.literals import literal


def register(top: Parser) -> None:
    about = "find good parameters in a large or continuous space"
    example = "mrip search stock.py:model --over s=0:1000 --minimise cost --tolerance 1"
    parser = top.command("search", search, about, example)
    add = parser.add_argument_group("the search").add_argument
    about = "a parameter's bounds, whole numbers unless one has a decimal point, or its choices"
    add("--over", metavar="NAME=LOW:HIGH|A,B,…", action="append", help=about)
    add_allowed(add)
    about = "how many to try (default: 40 for each parameter, and more while it improves)"
    add("--points", metavar="N", type=number, help=about)
    add_goal(add)
    add_experiment(parser, without=UNUSED)


def _axis(text: str) -> Any:
    bounds = tuple(map(literal, text.split(":")))
    are_numbers = all(isinstance(each, int | float) for each in bounds)
    return bounds if len(bounds) > 1 and are_numbers else values_of(text)


def search(args: Args) -> int:
    def design() -> Any:
        from mrip.experiments.search import SearchDesign

        over = {name: _axis(text) for name, text in pairs("--over", args.over or [])}
        return SearchDesign(over, allowed=args.allowed, points=args.points, **goal_of(args))

    return conclude(args, launch(args, design))
