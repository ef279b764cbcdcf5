"""`mrip run`, `mrip sweep` and `mrip coverage`."""

from mrip.api.jobs import ModelChoice
from mrip.api.progress import Talk
from mrip.api.runner import conduct
from mrip.api.saved import Files
from mrip.api.study import Design, study
from mrip.api.sweep import Sweeper
from mrip.cli import parsing
from mrip.cli.output import add_output, conclude, emit
from mrip.cli.parsing import Args, Parser, number
from mrip.errors import UsageError
from mrip.stats.catalogue import literal
from mrip.transports.choice import open_transport


def register(top: Parser) -> None:
    about = "run a model until its estimates are precise enough"
    parser = top.command(
        "run", run, about, "mrip run clinic.py:model --set doctors=4 --precision 0.01"
    )
    parsing.add_simulation(parser)
    add_output(parser)
    parsing.add_crew(parser)
    parsing.add_files(parser)
    parser.add_argument(
        "--pace", help="lockstep (default, repeatable) or free (for unequal machines)"
    )

    about = "run a model to precision at every point of a grid"
    parser = top.command("sweep", sweep, about, "mrip sweep mm1 --vary rho=0.5,0.7,0.9 --csv")
    parser.add_argument(
        "--vary",
        metavar="NAME=A,B,…",
        action="append",
        required=True,
        help="a parameter's values; repeatable",
    )
    parsing.add_simulation(parser)
    add_output(parser)
    parsing.add_crew(parser)
    parsing.add_files(parser)

    about = "measure how often a method's interval holds the true value"
    parser = top.command(
        "coverage", coverage, about, "mrip coverage mm1 --set rho=0.5 --method spectral"
    )
    parsing.add_simulation(parser)
    add_output(parser)
    parsing.add_crew(parser, "replications within each experiment (default 1)")
    add = parser.add_argument_group("the study").add_argument
    add("--truth", metavar="X", type=number, help="the true value (built-in models know theirs)")
    add("--runs", metavar="N", type=number, default=1000, help="experiments (default 1000)")
    add("--observations", metavar="N", type=number, help="a fixed sample size")
    add("--protocol", default="all", help="all (default: every run counts), drop-short or schmidt")
    add("--processes", metavar="N", type=number, help="experiments at once (default: all cores)")


def model_of(args: Args) -> ModelChoice:
    if bool(args.model) == bool(args.program):
        raise UsageError(
            "name one model: a built-in one such as mm1, a function as clinic.py:model, "
            "or a program after two dashes, as in -- ./sim"
        )
    return args.model or args.program


def talk(args: Args) -> Talk:
    return Talk(args.progress, warnings=True)


def run(args: Args) -> int:
    model, files = model_of(args), Files(args.save, args.resume, args.overwrite)
    with open_transport(args.transport, args.workers) as crew:
        args.crew = crew.workers
        result = conduct(crew, model, lambda: parsing.options(args), files, talk(args))
    return conclude(args, result)


def sweep(args: Args) -> int:
    model, files = model_of(args), Files(args.save, args.resume, args.overwrite)
    vary = {name: _values(text) for name, text in parsing.pairs("--vary", args.vary)}
    with open_transport(args.transport, args.workers) as crew:
        args.crew = crew.workers
        found = Sweeper(crew, model, files, talk(args)).run(lambda: parsing.options(args), vary)
    status = conclude(args, found)
    return 1 if any(point.error for point in found) else status


def _values(text: str) -> list[object]:
    whole = literal(f"[{text}]")
    return whole if isinstance(whole, list) else [literal(part.strip()) for part in text.split(",")]


def coverage(args: Args) -> int:
    workers = 1 if args.workers is None else args.workers
    model, design = (
        model_of(args),
        Design(args.truth, args.runs, workers, args.observations, args.protocol),
    )
    with open_transport(args.transport, args.processes) as crew:
        emit(args, study(crew, model, lambda: parsing.options(args), design, talk(args)))
    return 0
