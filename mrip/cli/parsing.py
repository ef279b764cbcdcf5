"""What the commands share: the parser, the options of a run, and printing."""

import argparse
import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NoReturn

from mrip.core.options import Options
from mrip.errors import UsageError, nearest, unknown
from mrip.stats.catalogue import literal
from mrip.version import VERSION

Args = argparse.Namespace


class Parser(argparse.ArgumentParser):
    """Raises `UsageError`, and suggests the nearest command or option."""

    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)
        self._commands: Any = None

    def add_version(self) -> None:
        self.add_argument("--version", action="version", version=f"mrip {VERSION}")

    def command(
        self, name: str, handler: Callable[[Args], int], about: str, example: str
    ) -> "Parser":
        self._commands = self._commands or self.add_subparsers(metavar="COMMAND", required=True)
        parser: Parser = self._commands.add_parser(
            name,
            help=about,
            description=f"{about[0].upper()}{about[1:]}.",
            epilog=f"example:\n  {example}",
        )
        parser.set_defaults(handler=handler, json=False, csv=None, plot=None, report=None)
        return parser

    def parse(self, argv: Sequence[str]) -> Args:
        """Whatever follows `--` is a program and its arguments."""
        argv = list(argv) or ["--help"]
        split = argv.index("--") if "--" in argv else len(argv)
        own, program = argv[:split], argv[split + 1 :]
        commands = self._commands.choices
        if not own or own[0].startswith("-"):
            return self.parse_args(own)
        if own[0] not in commands:
            raise UsageError(unknown("command", own[0], commands))
        parser = commands[own[0]]
        verbatim = any(action.nargs == argparse.REMAINDER for action in parser._actions)
        args, extra = parser.parse_known_args(argv[1:] if verbatim else own[1:])
        if not verbatim and program and "program" not in args:
            extra += program
        elif not verbatim:
            args.program = program
        if extra:
            guess = nearest(extra[0].partition("=")[0], parser._option_string_actions)
            kind = "unknown option" if extra[0].startswith("-") else "unexpected argument"
            hint = f" Did you mean {guess}?" if guess else ""
            hint += f" Did you mean --set {extra[0]}?" if re.match(r"\w+=", extra[0]) else ""
            parser.error(f"{kind} {extra[0]!r}.{hint}")
        args.argv = argv
        return args

    def error(self, message: str) -> NoReturn:
        stop = "" if message.endswith((".", "?")) else "."
        raise UsageError(f"{message}{stop} See '{self.prog} --help'.")


def number(text: str) -> float:
    """Accepts 1e6 where a whole number is meant; the options check the rest."""
    with contextlib.suppress(ValueError):
        return int(text)
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(_not_a_number(text)) from None


def _not_a_number(text: str) -> str:
    percent = re.fullmatch(r"(\d+\.?\d*)%", text)
    hint = f". Did you mean {float(percent[1]) / 100:g}?" if percent else ""
    return f"{text!r} is not a number{hint}"


def add_model(parser: Parser) -> None:
    parser.add_argument(
        "model",
        nargs="?",
        metavar="MODEL",
        help="FILE.py:FUNCTION or a built-in name; or leave it out and end with -- PROGRAM ARGS",
    )
    parser.set_defaults(program=[])


def add_statistics(parser: Parser) -> None:
    add = parser.add_argument_group("what to estimate").add_argument
    each: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--estimate",
        metavar="NAME",
        help="wait, wait:variance, wait:p95 or 'wait:>5'; repeatable (default: every mean)",
        **each,
    )
    add(
        "--precision",
        metavar="[NAME=]P",
        help="half-width relative to the estimate (default 0.05)",
        **each,
    )
    add("--abs-precision", metavar="[NAME=]H", help="half-width in the output's units", **each)
    add("--confidence", metavar="C", type=number, help="confidence level (default 0.95)")
    add("--method", metavar="[NAME=]M", help="see 'mrip methods' (default auto)", **each)
    add("--warmup", metavar="W", help="a rule or a number of observations (default auto)")


def add_simulation(parser: Parser) -> None:
    add_model(parser)
    add_statistics(parser)
    add = parser.add_argument_group("how to run").add_argument
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="a model parameter; repeatable",
    )
    add("--seed", metavar="N", type=number, help="makes the run repeatable (default: a fresh one)")
    add(
        "--terminating",
        action="store_true",
        default=None,
        help="the model ends; each run counts once",
    )
    add("--warmup-time", metavar="T", type=number, help="warm-up in simulated time")
    add("--max-observations", metavar="N", type=number, help="budget over all replications")
    add("--max-time", metavar="SECONDS", type=number, help="budget of real time")
    add("--max-sim-time", metavar="T", type=number, help="budget of simulated time per replication")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="progress on standard error",
    )


def add_crew(parser: Parser, workers: str = "replications (default: one per usable core)") -> None:
    add = parser.add_argument_group("where to run").add_argument
    add("-n", "--workers", metavar="N", type=number, help=workers)
    add(
        "--transport",
        metavar="T",
        help="local, mpi or inline (default: mpi under a launcher, else local)",
    )


def add_files(parser: Parser) -> None:
    add = parser.add_argument_group("saving").add_argument
    add("--save", metavar="FILE", help="write the state as the run goes")
    add("--resume", metavar="FILE", help="continue a saved run")
    add("--overwrite", action="store_true", help="let --save replace an earlier run")


def options(args: Args) -> Options:
    given = {field.name: getattr(args, field.name, None) for field in fields(Options)}
    given["params"] = {
        name: literal(text) for name, text in pairs("--set", getattr(args, "set", []))
    }
    given["precision"] = _per_estimate(args.precision, _number)
    given["abs_precision"] = _per_estimate(args.abs_precision, _number)
    given["method"] = _per_estimate(args.method, str)
    return Options(**{k: v for k, v in given.items() if v is not None and v not in ([], {})})


def pairs(flag: str, texts: list[str]) -> list[tuple[str, str]]:
    for text in texts:
        if "=" not in text:
            raise UsageError(f"{flag} takes NAME=VALUE, as in {flag} rho=0.9, not {text!r}")
    return [(name.strip(), value) for name, _, value in (text.partition("=") for text in texts)]


def _number(text: str) -> float:
    try:
        return number(text)
    except argparse.ArgumentTypeError as error:
        raise UsageError(str(error)) from None


def _per_estimate(texts: list[str], convert: Callable[[str], Any]) -> Any:
    """Reads VALUE and NAME=VALUE; in "obm,batches=20" the = belongs to the value."""
    found = {}
    for text in texts:
        name, _, value = text.partition("=") if "=" in text.partition(",")[0] else ("", "", text)
        found[name] = convert(value)
    return found[""] if list(found) == [""] else found
