"""Where an outcome goes: standard output, a picture, a report. Also `mrip report`."""

import contextlib
import json
import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from mrip.api import saved
from mrip.api.grid import Sweep
from mrip.api.score import Coverage
from mrip.cli.parsing import Args, Parser
from mrip.core.result import FORMAT, Result
from mrip.errors import UsageError
from mrip.present import page
from mrip.transports.launcher import launched_rank


def register(top: Parser) -> None:
    about = "make an HTML report from what --json printed or --save wrote"
    parser = top.command("report", report, about, "mrip report result.json -o result.html")
    parser.add_argument("file", metavar="FILE")
    parser.add_argument(
        "-o",
        "--output",
        "--report",
        dest="report",
        metavar="FILE.html",
        help="default: FILE with .html",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="also write the pictures as .png, .svg or .pdf"
    )


def add_output(parser: Parser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--json", action="store_true", help="print one JSON object in place of the table"
    )
    group.add_argument(
        "--csv",
        metavar="FILE",
        nargs="?",
        const="-",
        help="write CSV, or print it in place of the table",
    )
    group.add_argument("--plot", metavar="FILE", help="write the pictures as .png, .svg or .pdf")
    group.add_argument("--report", metavar="FILE.html", help="write a self-contained page")


def check(args: Args) -> None:
    """Refuse now what would otherwise fail after the run."""
    paths = [path for path in (args.plot, args.report, args.csv) if path and path != "-"]
    if args.json and args.csv == "-":
        raise UsageError("--json and --csv cannot both be printed; give --csv a file")
    inputs = [getattr(args, name, None) for name in ("file", "save", "resume")]
    inputs = [Path(path).resolve() for path in (*inputs, *getattr(args, "files", ())) if path]
    for path in map(Path, paths):
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise UsageError(f"cannot write {path}; choose a file in a folder that exists")
        if path.resolve() in inputs:
            raise UsageError(f"writing {path} would destroy an input; choose another name")
    if args.plot or args.report:
        from mrip.present import pictures

        if args.plot:
            pictures.check_format(args.plot)


def emit(args: Args, outcome: Any) -> None:
    """Print first, so that a failing picture cannot cost the result."""
    if launched_rank():
        return
    outcome = replace(outcome, command=_command(args, outcome))
    text = outcome.to_json() if args.json else outcome.to_csv() if args.csv == "-" else str(outcome)
    with contextlib.suppress(BrokenPipeError):
        print(text.rstrip("\n"), file=args.out, flush=True)
    _write(args, outcome)


def conclude(args: Args, outcome: Any) -> int:
    emit(args, outcome)
    return 0 if outcome.converged else 3


def _command(args: Args, outcome: Any) -> str:
    """The command line, with the seed and the workers that it left to chance and the machine."""
    added = []
    if "seed" in args and args.seed is None:
        added += ["--seed", str(outcome.seed)]
    if getattr(args, "crew", None) and args.workers is None:
        added += ["-n", str(args.crew)]
    return shlex.join(["mrip", args.argv[0], *added, *args.argv[1:]])


def _write(args: Args, outcome: Any) -> None:
    if args.csv and args.csv != "-":
        saved.write_atomically(Path(args.csv), outcome.to_csv())
    if args.report:
        saved.write_atomically(Path(args.report), page.report(outcome))
    if args.plot:
        outcome.plot(args.plot)


def _load(path: Path) -> Any:
    try:
        data = json.loads(path.read_bytes())
        if "checksum" in data:
            data = saved.unseal(path, data["kind"])["result"]
        if data["format"] != FORMAT:
            raise UsageError(f"{path} has format {data['format']}; upgrade mrip to read it")
        kind = Sweep if "points" in data else Coverage if "coverage" in data else Result
        return kind.from_json(json.dumps(data))
    except UsageError:
        raise
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise UsageError(f"{path} holds no result; write one with --json or --save") from None


def report(args: Args) -> int:
    args.report = args.report or str(Path(args.file).with_suffix(".html"))
    check(args)
    _write(args, _load(Path(args.file)))
    print(args.report, file=args.out)
    return 0
