"""`mrip analyse`, and the flags that say how to read a file."""

from typing import Any

from mrip.cli.flags import add_flags, read_flags
from mrip.cli.output import add_output, conclude
from mrip.cli.parsing import Args, Parser, number
from mrip.errors import UsageError
from mrip.settings.options import Options, Setup

READING: tuple[str, ...] = ("by", "time", "cumulative", "where", "group", "curve")
READING += ("skip", "delimiter", "decimal", "encoding")


def register(top: Parser) -> None:
    about = "estimate from saved output, and say how much more the precision needs"
    parser = top.command(
        "analyse", analyse, about, "mrip analyse waits.csv --by run --estimate wait"
    )
    about = "text, .npy, .parquet, .vec or .sca; - is standard input. Several are replications"
    parser.add_argument("files", metavar="FILE", nargs="+", help=about)
    names = [name for name, row in Options.rows().items() if row.on_files]
    add_flags(parser, "what to estimate", Options, names)
    add_reading(parser, "how to read")
    add_output(parser)


def add_reading(parser: Parser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    each: dict[str, Any] = {"action": "append"}
    add("--by", metavar="COLUMN", help="a column that tells replications or runs apart")
    add("--group", metavar="COLUMN", help="a column whose labels are analysed apart", **each)
    add("--where", metavar="COLUMN=VALUE", help="keep only these rows; repeatable", **each)
    about = "weight each value by the time until the next row; a .vec file needs no column"
    add("--time", metavar="COLUMN", nargs="?", const="time", help=about)
    add("--cumulative", metavar="COLUMN:COUNT", help="undo a running average", **each)
    add("--curve", metavar="COLUMN", help="a column of steps; each output is a curve over it")
    add("--skip", metavar="N", type=number, help="lines to pass over before the table")
    add("--delimiter", metavar="D", help="a character, tab or space (default: detected)")
    add("--decimal", metavar="MARK", help=". or , (default: detected)")
    add("--encoding", metavar="NAME", help="such as cp1251 (default: detected)")


def _given(args: Args) -> dict[str, Any]:
    reading = {name: getattr(args, name) for name in READING if getattr(args, name) is not None}
    return read_flags(args, Options).given() | reading


def refuse_reading_flags(args: Args) -> None:
    for name in READING:
        if getattr(args, name) is not None:
            raise UsageError(f"--{name} is for saved runs, which need --group COLUMN too")


def _conclude(args: Args, outcome: Any) -> int:
    from mrip.launching.progress import Console

    Console(False).warn(outcome.warnings)
    return conclude(args, outcome)


def analyse(args: Args) -> int:
    from mrip.experiments import analyse as analysing

    return _conclude(args, analysing.analyse(args.files, _given(args)))


def compare_saved(args: Args) -> int:
    from mrip.experiments import analyse as analysing

    live = [name for name in ("system", "vary", "independent", "key") if getattr(args, name)]
    live += [name for name in read_flags(args, Setup).given() if name != "progress"]
    if live or not args.model:
        raise UsageError("with --group, name one file of saved runs, and no option of a simulation")
    return _conclude(
        args,
        analysing.compare_saved(
            args.model, args.baseline, args.all_pairs, args.relative, _given(args)
        ),
    )
