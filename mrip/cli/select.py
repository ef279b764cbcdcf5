"""`mrip select`."""

from typing import Any

from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import conclude
from mrip.cli.parsing import Args, Parser, number
from mrip.cli.systems import add_systems, systems_of

UNUSED = ("replications", "precision", "abs_precision", "joint", "pace")


def register(top: Parser) -> None:
    about = "choose the best system, with a guarantee"
    example = "mrip select stock.py:model --vary order=40,60,80 --maximise profit --tolerance 1.5"
    parser = top.command("select", select, about, example)
    add_goal(add_systems(parser))
    add_experiment(parser, without=UNUSED)


def add_goal(add: Any) -> None:
    add("--minimise", "--minimize", metavar="NAME", help="an estimate, or a varied parameter")
    add("--maximise", "--maximize", metavar="NAME", help="the same")
    add("--tolerance", metavar="D", type=number, help="the smallest difference that matters")
    about = "a constraint, as in 'wait <= 10 +- 0.5'; repeatable"
    add("--subject-to", metavar="CONSTRAINT", action="append", default=[], help=about)


def goal_of(args: Args) -> dict[str, Any]:
    return {
        name: getattr(args, name) for name in ("minimise", "maximise", "tolerance", "subject_to")
    }


def select(args: Args) -> int:
    def design() -> Any:
        from mrip.experiments.select import SelectDesign

        return SelectDesign(**systems_of(args), **goal_of(args))

    return conclude(args, launch(args, design))
