"""`mrip compare`."""

from typing import Any

from mrip.cli import analyse
from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import conclude
from mrip.cli.parsing import Args, Parser
from mrip.cli.systems import add_systems, systems_of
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


def compare(args: Args) -> int:
    def design() -> Any:
        from mrip.experiments.compare import CompareDesign

        return CompareDesign(
            **systems_of(args),
            baseline=args.baseline,
            all_pairs=args.all_pairs,
            relative=args.relative,
        )

    is_live = args.system or args.systems or args.vary or args.program
    names_saved_output = args.model and not is_live and is_saved_output(args.model)
    if names_saved_output or args.group or args.files:
        return analyse.compare_saved(args)
    analyse.refuse_reading_flags(args)
    return conclude(args, launch(args, design))
