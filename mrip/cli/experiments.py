"""The commands that run an experiment. Each has the flags of its table of arguments."""

import functools

from mrip.cli import analyse
from mrip.cli.flags import add_flags
from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import conclude, emit
from mrip.cli.parsing import Args, Parser
from mrip.readers.paths import is_saved_output
from mrip.settings.arguments import (
    Arguments,
    CompareArguments,
    CoverageArguments,
    ReadingArguments,
    SearchArguments,
    SelectArguments,
    SweepArguments,
)


def register(top: Parser) -> None:
    run = functools.partial(_experiment, "run")
    about = "run a model until its estimates are precise enough"
    example = "mrip run clinic.py:model --set doctors=4 --precision 0.01"
    add_experiment(top.command("run", run, about, example))

    about = "the same, for workers that join over the network"
    example = "mrip serve clinic.py:model --bind tcp://0.0.0.0:5555 --key run.key"
    parser = top.command("serve", run, about, example)
    add_experiment(parser, without=("workers", "transport", "pace"), served=True)

    about = "estimate the differences between systems"
    example = "mrip compare clinic.py:model --system now:nurses=4 --system extra:nurses=5"
    parser = top.command("compare", _compare, about, example)
    _add_flags(parser, "the systems", CompareArguments)
    parser.set_defaults(files=[])  # those after MODEL
    title = "in place of MODEL, saved runs: a table, or a file for each system"
    add_flags(parser, title, ReadingArguments)

    about = "choose the best system, with a guarantee"
    example = "mrip select stock.py:model --vary order=40,60,80 --maximise profit --tolerance 1.5"
    parser = top.command("select", functools.partial(_experiment, "select"), about, example)
    _add_flags(parser, "the systems", SelectArguments)

    about = "find good parameters in a large or continuous space"
    example = "mrip search stock.py:model --over s=0:1000 --minimise cost --tolerance 1"
    parser = top.command("search", functools.partial(_experiment, "search"), about, example)
    _add_flags(parser, "the search", SearchArguments)

    about = "run a model to precision at every point of a grid or a design"
    example = "mrip sweep mm1 --vary rho=0.5,0.7,0.9 --csv"
    parser = top.command("sweep", functools.partial(_experiment, "sweep"), about, example)
    _add_flags(parser, "the systems", SweepArguments)

    about = "measure how often a method's interval holds the true value"
    example = "mrip coverage mm1 --set rho=0.5 --method spectral"
    _add_flags(top.command("coverage", _coverage, about, example), "the study", CoverageArguments)


def _add_flags(parser: Parser, title: str, arguments: type[Arguments]) -> None:
    add_flags(parser, title, arguments)
    add_experiment(parser, without=(*arguments.refused, *arguments.rows()))
    parser.set_defaults(arguments=arguments)


def _experiment(name: str, args: Args) -> int:
    return conclude(args, launch(args, name))


def _compare(args: Args) -> int:
    is_live = any([args.system, args.systems, args.vary, args.program])
    names_saved_output = args.model and not is_live and is_saved_output(args.model)
    if names_saved_output or args.group or args.files:
        return analyse.compare_saved(args)
    analyse.refuse_reading_flags(args)
    return _experiment("compare", args)


def _coverage(args: Args) -> int:
    emit(args, launch(args, "coverage"))
    return 0
