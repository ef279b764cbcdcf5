"""The commands on saved output: `mrip analyse`, and `mrip compare` without a model."""

from typing import Any

from mrip.cli.flags import add_flags, keywords_of, read_flags
from mrip.cli.output import add_output, conclude
from mrip.cli.parsing import Args, Parser
from mrip.errors import UsageError
from mrip.settings.arguments import CompareArguments, ReadingArguments
from mrip.settings.options import Options, Setup


def register(top: Parser) -> None:
    about = "estimate from saved output, and say how much more the precision needs"
    parser = top.command(
        "analyse", analyse, about, "mrip analyse waits.csv --by run --estimate wait"
    )
    about = "text, .xlsx, .parquet, .npy, .xml, .vec, .sca or a folder; - is standard input. "
    about += "Several are replications"
    parser.add_argument("files", metavar="FILE", nargs="+", help=about)
    names = [name for name, row in Options.rows().items() if row.on_files]
    add_flags(parser, "what to estimate", Options, names)
    add_flags(parser, "how to read", ReadingArguments)
    add_output(parser)


def _keywords(args: Args) -> dict[str, Any]:
    return read_flags(args, Options).given() | keywords_of(args, ReadingArguments)


def refuse_reading_flags(args: Args) -> None:
    for name in keywords_of(args, ReadingArguments):
        raise UsageError(f"--{name} is for saved runs, and not for a model that is run")


def _conclude(args: Args, outcome: Any) -> int:
    from mrip.launching.progress import Console

    Console(False).warn(outcome.warnings)
    return conclude(args, outcome)


def analyse(args: Args) -> int:
    from mrip.experiments import analyse as analysing

    return _conclude(args, analysing.analyse(args.files, _keywords(args)))


def compare_saved(args: Args) -> int:
    from mrip.experiments.compare_saved import compare_saved

    live = [name for name in ("system", "systems", "vary", "allowed", "key") if getattr(args, name)]
    live += [name for name in read_flags(args, Setup).given() if name != "progress"]
    if live:
        raise UsageError(f"--{live[0].replace('_', '-')} is for a model, and not for saved runs")
    if not args.model:
        raise UsageError("name the files of saved runs")
    args.files = [args.model, *args.files]
    keywords = _keywords(args) | keywords_of(args, CompareArguments)
    return _conclude(args, compare_saved(args.files, keywords))
