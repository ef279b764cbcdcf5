"""`mrip run` and `mrip serve`."""

from typing import Any

from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import conclude
from mrip.cli.parsing import Args, Parser


def register(top: Parser) -> None:
    about = "run a model until its estimates are precise enough"
    example = "mrip run clinic.py:model --set doctors=4 --precision 0.01"
    add_experiment(top.command("run", run, about, example))

    about = "the same, for workers that join over the network"
    example = "mrip serve clinic.py:model --bind tcp://0.0.0.0:5555 --key run.key"
    parser = top.command("serve", run, about, example)
    add_experiment(parser, without=("workers", "transport", "pace"), served=True)


def design() -> Any:
    from mrip.experiments.run import RunDesign

    return RunDesign()


def run(args: Args) -> int:
    return conclude(args, launch(args, design))
