"""`mrip run` and `mrip coverage`."""

from mrip.cli import parsing
from mrip.cli.parsing import Args, Parser, conclude, emit, number
from mrip.errors import UsageError
from mrip.jobs import ModelChoice
from mrip.progress import Talk
from mrip.runner import conduct
from mrip.saved import Files
from mrip.study import Design, study
from mrip.transports.choice import open_transport


def register(top: Parser) -> None:
    about = "run a model until its estimates are precise enough"
    parser = top.command(
        "run", run, about, "mrip run clinic.py:model --set doctors=4 --precision 0.01"
    )
    parsing.add_simulation(parser)
    parsing.add_crew(parser)
    parsing.add_files(parser)
    parser.add_argument(
        "--pace", help="lockstep (default, repeatable) or free (for unequal machines)"
    )

    about = "measure how often a method's interval holds the true value"
    parser = top.command(
        "coverage", coverage, about, "mrip coverage mm1 --set rho=0.5 --method spectral"
    )
    parsing.add_simulation(parser)
    parsing.add_crew(parser, "replications within each experiment (default 1)")
    add = parser.add_argument_group("the study").add_argument
    add("--truth", metavar="X", type=number, help="the true value (built-in models know theirs)")
    add("--runs", metavar="N", type=number, default=1000, help="experiments (default 1000)")
    add("--observations", metavar="N", type=number, help="a fixed sample size")
    add("--protocol", default="all", help="all (default: every run counts), drop-short or schmidt")
    add("--processes", metavar="N", type=number, help="experiments at once (default: all cores)")


def model_of(args: Args) -> ModelChoice:
    if not args.model:
        raise UsageError("name a model, as in 'mrip run mm1' or 'mrip run clinic.py:model'")
    return args.model


def talk(args: Args) -> Talk:
    return Talk(args.progress, warnings=True)


def run(args: Args) -> int:
    model, files = model_of(args), Files(args.save, args.resume, args.overwrite)
    with open_transport(args.transport, args.workers) as crew:
        result = conduct(crew, model, lambda: parsing.options(args), files, talk(args))
    return conclude(args, result)


def coverage(args: Args) -> int:
    workers = 1 if args.workers is None else args.workers
    model, design = (
        model_of(args),
        Design(args.truth, args.runs, workers, args.observations, args.protocol),
    )
    with open_transport(args.transport, args.processes) as crew:
        emit(args, study(crew, model, lambda: parsing.options(args), design, talk(args)))
    return 0
