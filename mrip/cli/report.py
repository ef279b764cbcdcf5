"""`mrip report`."""

from pathlib import Path
from typing import Any

from mrip.cli import output
from mrip.cli.parsing import Args, Parser
from mrip.errors import UsageError
from mrip.host.reading import read_json


def register(top: Parser) -> None:
    about = "make an HTML report or a table from what --json printed or --save wrote"
    parser = top.command("report", report, about, "mrip report result.json -o result.html")
    add = parser.add_argument
    add("file", metavar="FILE")
    add("-o", "--output", "--report", dest="report", metavar="FILE.html", help="default: FILE.html")
    add("--plot", metavar="FILE", help="also write the pictures as .png, .svg or .pdf")
    output.add_tables(parser, ["markdown", "latex"])


def report(args: Args) -> int:
    if not (args.report or args.markdown or args.latex):
        args.report = str(Path(args.file).with_suffix(".html"))
    output.check(args)
    outcome = _load(Path(args.file))
    output.write_all(output.writers(args, outcome))
    if form := output.printed_table(args):
        args.out.write(getattr(outcome, f"to_{form}")())
    elif args.report:
        print(args.report, file=args.out)
    return 0


def _load(path: Path) -> Any:
    from mrip.launching import saving
    from mrip.results.reading import outcome_from

    try:
        data = read_json(path)
        return outcome_from(saving.read(path)["result"] if "checksum" in data else data)
    except UsageError:
        raise
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise UsageError(f"{path} holds no result; write one with --json or --save") from None
