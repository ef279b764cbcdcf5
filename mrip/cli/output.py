"""Where an outcome goes: standard output, a table, a picture, a report."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mrip.cli.parsing import Args, Parser
from mrip.errors import MripError, UsageError
from mrip.host.logs import say
from mrip.host.quoting import command_line
from mrip.host.writing import check_writable, ends_of, is_marked, mark, write_text
from mrip.results.encoding import plain
from mrip.results.text import printable, tidy
from mrip.settings.options import flags_of

STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1")
_TABLES = {"csv": "CSV", "markdown": "a Markdown table", "latex": "a LaTeX table"}
# What the header of each of our tables holds.
_CSV_MARKS = (
    b"value,low,high,half_width,variance,dof",
    b"truth,runs,dropped,",
    b"system,outcome,",
    b",error,spent_before",
)


def add_output(parser: Parser) -> None:
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--verbose", action="store_true", help="print all the notes below the table")
    add_tables(group, _TABLES)
    add("--plot", metavar="FILE", help="write the pictures as .png, .svg or .pdf")
    add("--report", metavar="FILE.html", help="write a self-contained page")


def add_tables(group: Any, forms: Iterable[str]) -> None:
    for form in forms:
        about = f"write {_TABLES[form]}, or print it in place of the table"
        group.add_argument(f"--{form}", metavar="FILE", nargs="?", const="-", help=about)


def printed_table(args: Args) -> str | None:
    """The form that takes the place of the usual table, if any does."""
    printed = [form for form in _TABLES if getattr(args, form) in STANDARD_OUTPUT]
    printed = ["json", *printed] if args.json else printed
    if len(printed) > 1:
        one, other = printed[:2]
        raise UsageError(f"--{one} and --{other} cannot both be printed; give --{other} a file")
    return printed[0] if printed else None


def _is_our_table(path: Path) -> bool:
    header = ends_of(path)[0].partition(b"\n")[0]
    return any(mark in header for mark in _CSV_MARKS)


def _is_our_page(path: Path) -> bool:
    return b"<title>mrip: " in ends_of(path)[0][:1000]


def _is_our_picture(path: Path) -> bool:
    return b"matplotlib" in b"".join(ends_of(path)).lower()


def check(args: Args) -> None:
    """Refuse now what would otherwise fail after the run, or destroy something."""
    printed_table(args)
    inputs = [
        getattr(args, name, None)
        for name in ("file", "save", "resume", "runs_csv", "key", "systems")
    ]
    taken = [os.path.realpath(path) for path in (*inputs, *getattr(args, "files", ())) if path]
    outputs = [(args.csv, _is_our_table), (args.report, _is_our_page), (args.plot, _is_our_picture)]
    outputs += [(args.markdown, is_marked), (args.latex, is_marked)]
    for path, is_ours in outputs:
        if not path or path in STANDARD_OUTPUT or path == os.devnull:
            continue
        if os.path.realpath(path) in taken:
            raise UsageError(f"writing {path} would destroy another of this command's files")
        taken.append(os.path.realpath(path))
        if args.writing:
            check_writable(path, is_ours)
    if args.plot or args.report:
        from mrip.results import plots

        if args.plot:
            plots.format_of(args.plot)


def emit(args: Args, outcome: Any, after_failure: bool = False) -> None:
    """Try each output, whatever became of the others."""
    if args.writing:
        outcome = replace(outcome, command=_command(args, outcome))
        write_all([lambda: _print(args, outcome), *writers(args, outcome)], after_failure)


def conclude(args: Args, outcome: Any) -> int:
    """Emit it, and give the exit status."""
    emit(args, outcome)
    points = getattr(outcome, "points", ())
    if any(point.error for point in points) or getattr(outcome, "errors", None):
        return 1
    results = [point.result for point in points] or [outcome]
    complete = all(getattr(each, "status", "") == "complete" for each in results)
    if outcome.converged or complete or getattr(outcome, "_spent_its_budget", False):
        return 0
    return 3


def writers(args: Args, outcome: Any) -> list[Callable[[], object]]:
    found: list[Callable[[], object]] = []
    if args.csv and args.csv not in STANDARD_OUTPUT:
        found.append(lambda: write_text(args.csv, outcome.to_csv()))
    if args.markdown and args.markdown not in STANDARD_OUTPUT:
        found.append(lambda: _write_marked(args.markdown, outcome.to_markdown()))
    if args.latex and args.latex not in STANDARD_OUTPUT:
        found.append(lambda: _write_marked(args.latex, outcome.to_latex()))
    if args.report in STANDARD_OUTPUT:
        found.append(lambda: args.out.write(outcome._report()))
    elif args.report:
        found.append(lambda: write_text(args.report, outcome._report()))
    if args.plot:
        found.append(lambda: outcome.plot(args.plot))
    return found


def _write_marked(path: str, text: str) -> None:
    """People edit such a table by hand, and then it is theirs."""
    write_text(path, text)
    mark(path)


def write_all(writers: list[Callable[[], object]], after_failure: bool = False) -> None:
    problems = []
    for write in writers:
        try:
            write()
        except BrokenPipeError:
            pass  # its reader has seen enough
        except OSError as error:
            problems.append(f"cannot write to standard output: {error.strerror}")
        except MripError as error:
            problems.append(str(error))
    if problems and not after_failure:
        raise MripError("\n".join(problems))
    for problem in problems:
        say(f"warning: {problem}")


def _print(args: Args, outcome: Any) -> None:
    if form := printed_table(args):
        text = getattr(outcome, f"to_{form}")()
    elif "show" in args:
        text = args.show(outcome)
    else:
        text = outcome._view().text(args.verbose)
    print(text.rstrip("\n"), file=args.out, flush=True)
    if form and args.verbose:  # apart, so that what was printed stays fit for a file
        for note in outcome._view().notes:
            say(f"note: {printable(tidy(note))}")


def _command(args: Args, outcome: Any) -> str:
    """The command line that repeats it anywhere: with all that it left open, and no saved file."""
    added = flags_of(plain(args.implied(outcome))) if "implied" in args else []
    if getattr(args, "workers_used", None) and args.workers is None:
        added += ["-n", str(args.workers_used)]
    return command_line(["mrip", args.argv[0], *added, *_without_saving(args.argv[1:])])


def _without_saving(words: list[str]) -> list[str]:
    kept: list[str] = []
    rest = iter(words)
    for word in rest:
        if word == "--":  # a program's own words follow
            return [*kept, word, *rest]
        if word in ("--save", "--resume"):
            next(rest, None)
        elif word.partition("=")[0] not in ("--save", "--resume", "--overwrite"):
            kept.append(word)
    return kept
