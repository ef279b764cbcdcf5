"""`mrip search`."""

from typing import Any

from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import conclude
from mrip.cli.parsing import Args, Parser, number, pairs
from mrip.cli.select import UNUSED, add_goal, goal_of
from mrip.cli.systems import add_allowed, values_of
from mrip.errors import UsageError
from mrip.literals import literal


def register(top: Parser) -> None:
    about = "find good parameters in a large or continuous space"
    example = "mrip search stock.py:model --over s=0:1000 --minimise cost --tolerance 1"
    parser = top.command("search", search, about, example)
    add = parser.add_argument_group("the search").add_argument
    about = "a parameter's bounds, whole numbers unless one has a decimal point, or its choices"
    add("--over", metavar="NAME=LOW:HIGH|A,B,…", action="append", help=about)
    add_allowed(add)
    about = "how many to try (default: 30 for each parameter, and more while it improves)"
    add("--points", metavar="N", type=number, help=about)
    add_goal(add)
    add_experiment(parser, without=UNUSED)


def _axis(name: str, text: str) -> Any:
    bounds = tuple(map(literal, text.split(":")))
    if len(bounds) == 2 and all(isinstance(each, int | float) for each in bounds):
        return bounds
    if len(choices := values_of(text)) < 2:
        raise UsageError(
            f"--over takes bounds, as in {name}=0:100 or {name}=0.5:2.0, or choices, as in "
            f"{name}=fifo,edd; not {text!r}. To fix a parameter, use --set."
        )
    return choices


def search(args: Args) -> int:
    def design() -> Any:
        from mrip.experiments.search import SearchDesign

        over = {name: _axis(name, text) for name, text in pairs("--over", args.over or [])}
        return SearchDesign(over, allowed=args.allowed, points=args.points, **goal_of(args))

    return conclude(args, launch(args, design))
