"""`mrip sweep`."""

from typing import Any

from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import conclude
from mrip.cli.parsing import Args, Parser
from mrip.cli.systems import add_systems, systems_of


def register(top: Parser) -> None:
    about = "run a model to precision at every point of a grid or a design"
    parser = top.command("sweep", sweep, about, "mrip sweep mm1 --vary rho=0.5,0.7,0.9 --csv")
    add_systems(parser, paired=False)
    add_experiment(parser)


def sweep(args: Args) -> int:
    def design() -> Any:
        from mrip.experiments.sweep import SweepDesign

        return SweepDesign(**systems_of(args))

    return conclude(args, launch(args, design))
