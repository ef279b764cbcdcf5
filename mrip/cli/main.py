"""Runs one command. Each imports what it needs only when it runs, so that workers start first."""

import contextlib
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import TextIO

from mrip.cli import (
    akrun,
    analyse,
    catalogue,
    cflags,
    experiments,
    output,
    replay,
    report,
    status,
    worker,
)
from mrip.cli.parsing import Parser
from mrip.errors import Interrupted, MripError, UsageError
from mrip.host import hashing
from mrip.host.logs import forgive_lost_output
from mrip.host.processes import MORE_FILES, out_of_files
from mrip.host.spelling import SPELT_OUT
from mrip.results.text import printable
from mrip.transports.launcher import under_launcher

COMMANDS = (
    experiments,
    analyse,
    replay,
    report,
    worker,
    status,
    akrun,
    cflags,
    catalogue,
)
ON_MPI = ("run", "sweep", "compare", "select", "search", "coverage", "akrun")


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    if argv is None:
        argv = sys.argv[1:]
        if _names_python_model(argv):
            hashing.restart_with_it()
    out = _private_stdout()
    if _is_worker_rank(argv):
        # Rank 0 speaks for the job. A rank that failed first would have it killed mid-sentence.
        _execute(argv, io.StringIO(), io.StringIO(), writing=False)
        return 0
    try:
        return _execute(argv, out, sys.stderr)
    except BrokenPipeError:
        return 128 + 13  # nobody read the output, as if SIGPIPE had ended it
    finally:
        with contextlib.suppress(OSError):
            out.close()


def _execute(argv: Sequence[str], out: TextIO, errors: TextIO, writing: bool = True) -> int:
    try:
        with contextlib.redirect_stdout(out):
            args = parser().parse(argv)
        args.out, args.writing = out, writing
        try:
            output.check(args)
            return args.handler(args)
        except (Interrupted, MripError) as error:
            if error.result is not None:
                output.emit(args, error.result, after_failure=True)
            raise
    except Interrupted as interruption:
        return interruption.exit_status
    except MripError as error:
        print(f"mrip: error: {printable(str(error))}", file=errors)
        return error.exit_status
    except KeyboardInterrupt:
        return 130
    except Exception as error:  # from wherever the next file or socket was to be opened
        if not out_of_files(error):
            raise
        print(f"mrip: error: too many open files; {MORE_FILES}.", file=errors)
        return 1


def parser() -> Parser:
    top = Parser(
        prog="mrip",
        description="Run a simulation in parallel until its answer is as precise as you ask.",
        epilog="example:\n  mrip run mm1 --set rho=0.9 --estimate wait --estimate wait:variance",
    )
    top.add_version()
    for module in COMMANDS:
        module.register(top)
    return top


def _names_python_model(argv: Sequence[str]) -> bool:
    """Told before parsing, which under MPI comes too late. A wrong guess costs only a restart."""
    own = argv[: argv.index("--")] if "--" in argv else argv
    if not own or own[0] not in (*ON_MPI, "replay", "serve", "worker"):
        return False
    return ":" in "".join(own[1:2]) or any(re.search(r"\.py(:|$)", word) for word in own)


def _is_worker_rank(argv: Sequence[str]) -> bool:
    """A launcher's variables do not say so: a farm of separate tasks has them too."""
    own = list(argv[: argv.index("--")] if "--" in argv else argv)
    words = [part for word in own for part in word.split("=", 1)]
    if not words or words[0] not in ON_MPI:
        return False
    if {"--key", "--scheduler", "--help", "-h"} & set(words):
        return False
    chosen = words[words.index("--transport") + 1 :][:1] if "--transport" in words else []
    is_mpi = chosen == ["mpi"] if chosen else under_launcher()
    if not is_mpi:
        return False
    from mrip.transports.mpi import start

    try:
        return bool(start().COMM_WORLD.rank)
    except UsageError:  # which the command will meet again, and tell
        return False


def _private_stdout() -> TextIO:
    """Keep standard output for the result; whatever a model prints goes to standard error.

    It stays so until the process ends, when C libraries flush what they have printed.
    """
    forgive_lost_output()
    out = os.fdopen(os.dup(1), "w", buffering=1, encoding=sys.stdout.encoding, errors=SPELT_OUT)
    os.dup2(2, 1)
    return out
