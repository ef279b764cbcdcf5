"""What the commands share: the parser, and reading numbers and pairs."""

import argparse
import contextlib
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from mrip.errors import UsageError, nearest, unknown
from mrip.version import VERSION

Args = argparse.Namespace
_SETTING = re.compile(r"\w+=")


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
        parser.set_defaults(handler=handler, json=False, plot=None, report=None)
        parser.set_defaults(csv=None, markdown=None, latex=None)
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
        # argparse has no public way to ask what a parser takes.
        if any(action.nargs == argparse.REMAINDER for action in parser._actions):
            args, extra = parser.parse_known_args(argv[1:])  # the command reads its program itself
        else:
            args, extra = parser.parse_known_args(own[1:])
            if "program" not in args:
                extra += program
            args.program = program
        if _takes_more_files(args):  # argparse stops at the first option
            while extra and _is_a_file(extra[0]):
                args.files = [*args.files, extra.pop(0)]
        if extra:
            parser.refuse(extra[0])
        args.argv = argv
        return args

    def refuse(self, word: str) -> NoReturn:
        """For a word that is none of its arguments."""
        kind = "unknown option" if word.startswith("-") else "unexpected argument"
        guess = nearest(word.partition("=")[0], self._option_string_actions)
        hint = f" Did you mean {guess}?" if guess else ""
        if _SETTING.match(word):
            hint += f" Did you mean --set {word}?"
        self.error(f"{kind} {word!r}.{hint}")

    def error(self, message: str) -> NoReturn:
        stop = "" if message.endswith((".", "?")) else "."
        raise UsageError(f"{message}{stop} See '{self.prog} --help'.")


def _takes_more_files(args: Args) -> bool:
    """`analyse` does. So does `compare`, unless it is given systems to simulate."""
    has_systems = getattr(args, "system", None) or getattr(args, "vary", None)
    return "files" in args and not has_systems


def _is_a_file(word: str) -> bool:
    return not (word.startswith("-") or _SETTING.match(word))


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


def pairs(flag: str, texts: list[str]) -> list[tuple[str, str]]:
    """The name and the value of each NAME=VALUE that was given with this flag."""
    for text in texts:
        if "=" not in text:
            raise UsageError(f"{flag} takes NAME=VALUE, as in {flag} rho=0.9, not {text!r}")
    return [(name.strip(), value) for name, _, value in (text.partition("=") for text in texts)]
