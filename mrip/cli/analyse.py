"""`mrip analyse`, and the flags that say how to read a file."""

from typing import Any

from mrip.cli.flags import add_flags, read_flags
from mrip.cli.output import add_output, conclude
from mrip.cli.parsing import Args, Parser, number
from mrip.errors import UsageError
from mrip.settings.options import Options, Setup

READING: tuple[str, ...] = ("by", "time", "cumulative", "where", "group", "pool", "curve")
READING += ("skip", "delimiter", "decimal", "encoding", "sheet")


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
    add_reading(parser, "how to read")
    add_output(parser)


def add_reading(parser: Parser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    each: dict[str, Any] = {"action": "append"}
    add("--by", metavar="COLUMN", help="a column that tells replications or runs apart")
    about = "a column whose labels are analysed apart; repeat it, or write A,B"
    add("--group", metavar="COLUMN", help=about, **each)
    add("--pool", metavar="COLUMN", help="a column by which the table must not be split", **each)
    add("--where", metavar="COLUMN=VALUE", help="keep only these rows; repeatable", **each)
    about = "weight each value by the time until the next row; a .vec file needs no column"
    add("--time", metavar="COLUMN", nargs="?", const="time", help=about)
    add("--cumulative", metavar="COLUMN:COUNT", help="undo a running average", **each)
    add("--curve", metavar="COLUMN", help="a column of steps; each output is a curve over it")
    add("--skip", metavar="N", type=number, help="lines to pass over before the table")
    add("--delimiter", metavar="D", help="a character, tab or space (default: detected)")
    add("--decimal", metavar="MARK", help=". or , (default: detected)")
    add("--encoding", metavar="NAME", help="such as cp1251 (default: detected)")
    add("--sheet", metavar="NAME", help="of an .xlsx workbook (default: the first)", **each)


def _given(args: Args) -> dict[str, Any]:
    reading = {name: getattr(args, name) for name in READING if getattr(args, name) is not None}
    return read_flags(args, Options).given() | reading


def refuse_reading_flags(args: Args) -> None:
    for name in READING:
        if getattr(args, name) is not None:
            raise UsageError(f"--{name} is for saved runs, and not for a model that is run")


def _conclude(args: Args, outcome: Any) -> int:
    from mrip.launching.progress import Console

    Console(False).warn(outcome.warnings)
    return conclude(args, outcome)


def analyse(args: Args) -> int:
    from mrip.experiments import analyse as analysing

    return _conclude(args, analysing.analyse(args.files, _given(args)))


def compare_saved(args: Args) -> int:
    from mrip.experiments.compare import CompareDesign
    from mrip.experiments.compare_saved import compare_saved

    live = [name for name in ("system", "systems", "vary", "allowed", "key") if getattr(args, name)]
    live += [name for name in read_flags(args, Setup).given() if name != "progress"]
    if live:
        raise UsageError(f"--{live[0].replace('_', '-')} is for a model, and not for saved runs")
    if not args.model:
        raise UsageError("name the files of saved runs")
    args.files = [args.model, *args.files]
    design = CompareDesign(
        baseline=args.baseline,
        all_pairs=args.all_pairs,
        common_random_numbers=not args.independent,
        relative=args.relative,
    )
    return _conclude(args, compare_saved(args.files, design, _given(args)))
