"""The `mrip` command."""

import contextlib
import io
import os
import sys
from collections.abc import Sequence
from typing import TextIO

from mrip.cli import akaroa, analyse, catalogue, cluster, output, simulate
from mrip.cli.parsing import Parser
from mrip.core.result import Interrupted
from mrip.errors import MripError
from mrip.present.text import printable
from mrip.transports.launcher import launched_rank


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command; returns the exit status."""
    argv = sys.argv[1:] if argv is None else argv
    with contextlib.suppress(BrokenPipeError), _private_stdout() as out:
        if launched_rank() == 0 or argv[:1] == ["worker"]:
            return _execute(argv, out, sys.stderr)
        # Rank 0 speaks for the job. A rank that failed first would have it killed mid-sentence.
        _execute(argv, io.StringIO(), io.StringIO())
        return 0
    return 128 + 13  # nobody read the output, as if SIGPIPE had ended it


def _execute(argv: Sequence[str], out: TextIO, errors: TextIO) -> int:
    try:
        with contextlib.redirect_stdout(out):
            args = parser().parse(argv)
        args.out = out
        try:
            output.check(args)
            return args.handler(args)
        except Interrupted as interruption:
            output.emit(args, interruption.result)
            return interruption.exit_status
    except MripError as error:
        print(f"mrip: error: {printable(str(error))}", file=errors)
        return error.exit_status
    except KeyboardInterrupt:
        return 130


def parser() -> Parser:
    top = Parser(
        prog="mrip",
        description="Run a simulation in parallel until its answer is as precise as you ask.",
        epilog="example:\n  mrip run mm1 --set rho=0.9 --estimate wait --estimate wait:variance",
    )
    top.add_version()
    for module in (simulate, analyse, output, cluster, akaroa, catalogue):
        module.register(top)
    return top


def _private_stdout() -> TextIO:
    """Keep standard output for the result; whatever a model prints goes to standard error.

    It stays so until the process ends, when C libraries flush what they have printed.
    """
    sys.stdout.flush()
    out = os.fdopen(os.dup(1), "w", buffering=1, encoding=sys.stdout.encoding, errors="replace")
    os.dup2(2, 1)
    return out
