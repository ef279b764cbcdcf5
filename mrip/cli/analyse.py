"""`mrip analyse`."""

from mrip.api.analyse import examine, roles_of
from mrip.api.progress import warn
from mrip.cli import parsing
from mrip.cli.output import add_output, conclude
from mrip.cli.parsing import Args, Parser
from mrip.files.source import Dialect


def register(top: Parser) -> None:
    about = "estimate from saved output, and say how much more the precision needs"
    parser = top.command(
        "analyse", analyse, about, "mrip analyse waits.csv --by run --estimate wait"
    )
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="text, .gz, .npy, .xvg or .vec; - is standard input. Several are replications",
    )
    parsing.add_statistics(parser)
    add = parser.add_argument_group("how to read").add_argument
    add("--by", metavar="COLUMN", help="a column that tells replications apart")
    add("--time", metavar="COLUMN", help="weight each value by the time until the next row")
    add("--cumulative", metavar="COLUMN:COUNT", action="append", help="undo a running average")
    add("--delimiter", metavar="D", help="a character, tab or space (default: detected)")
    add("--decimal", metavar="MARK", help=". or , (default: detected)")
    add("--encoding", metavar="NAME", help="such as cp1251 (default: detected)")
    add_output(parser)


def analyse(args: Args) -> int:
    roles = roles_of(args.by, args.time, args.cumulative)
    dialect = Dialect(args.delimiter, args.decimal, args.encoding)
    result = examine(args.files, parsing.options(args), roles, dialect)
    warn(result.warnings)
    return conclude(args, result)
