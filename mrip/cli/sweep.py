"""`mrip sweep`."""

from typing import Any

from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import conclude
from mrip.cli.parsing import Args, Parser, pairs
from mrip.literals import literal


def register(top: Parser) -> None:
    about = "run a model to precision at every point of a grid"
    parser = top.command("sweep", sweep, about, "mrip sweep mm1 --vary rho=0.5,0.7,0.9 --csv")
    add_vary(parser, required=True)
    add_experiment(parser)


def add_vary(parser: Parser, required: bool = False) -> None:
    about = "a parameter's values; repeatable"
    parser.add_argument(
        "--vary", metavar="NAME=A,B,…", action="append", required=required, help=about
    )


def varied(args: Args) -> dict[str, list[object]]:
    return {name: _values(text) for name, text in pairs("--vary", args.vary or [])}


def _values(text: str) -> list[object]:
    whole = literal(f"[{text}]")
    return whole if isinstance(whole, list) else [literal(part.strip()) for part in text.split(",")]


def sweep(args: Args) -> int:
    def design() -> Any:
        from mrip.experiments.sweep import SweepDesign

        return SweepDesign(varied(args))

    return conclude(args, launch(args, design))
