"""What the commands that run an experiment share."""

import importlib
import socket
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from mrip.cli.flags import add_simulation_flags, keywords_of, read_flags
from mrip.cli.output import add_output
from mrip.cli.parsing import Args, Parser
from mrip.errors import UsageError
from mrip.host.logs import say
from mrip.host.quoting import command_line
from mrip.settings.arguments import Arguments
from mrip.settings.options import Options, Setup
from mrip.transports import children
from mrip.transports.launcher import default_transport

ADDRESS = "tcp://127.0.0.1:5555"


def add_model(parser: Parser) -> None:
    parser.add_argument(
        "model",
        nargs="?",
        metavar="MODEL",
        help="FILE.py:FUNCTION or a built-in name; or leave it out and end with -- PROGRAM ARGS",
    )
    parser.set_defaults(program=[])


def add_experiment(parser: Parser, without: Collection[str] = (), served: bool = False) -> None:
    """The model, the options, the outputs and serving. With `served`, a key is required."""
    add_model(parser)
    add_simulation_flags(parser, without)
    add_output(parser)
    add = parser.add_argument_group("serving workers that join over the network").add_argument
    add("--key", metavar="FILE", required=served, help="the key file; created if missing")
    add("--bind", metavar="ADDRESS", help=f"where to listen (default {ADDRESS})")


def model_of(args: Args) -> Any:
    """The model's name, or a program's words."""
    for form in ("csv", "markdown", "latex"):
        if (file := getattr(args, form)) not in (None, "-") and not (args.model or args.program):
            raise UsageError(f"name the model first, since --{form} took {file!r} for its file")
    if bool(args.model) == bool(args.program):
        raise UsageError(
            "name one model: a built-in one such as mm1, a function as clinic.py:model, "
            "or a program after two dashes, as in -- ./sim"
        )
    return args.model or args.program


def launch(
    args: Args,
    experiment: str,
    model: Any = None,
    options: Callable[[], Options] | None = None,
) -> Any:
    """Run the experiment of this name. NumPy is imported once the workers are on their way."""
    arguments = getattr(args, "arguments", Arguments)
    keywords = keywords_of(args, Setup) | keywords_of(args, arguments)
    setup, model = Setup.of(arguments.options_in(keywords)), model or model_of(args)
    served = getattr(args, "key", None)
    if not served and (setup.transport or default_transport()) == "local":
        children.prepare()
    from mrip.launching.launch import Launch
    from mrip.launching.progress import Console
    from mrip.transports.choice import open_transport

    if getattr(args, "bind", None) and not served:
        raise UsageError("--bind serves workers, which needs --key FILE too")
    max_time = getattr(args, "max_time", None)
    with _server(args, setup) if served else open_transport(setup, max_time) as transport:
        if "workers" not in arguments.rows():
            args.workers_used = transport.workers
        launching = Launch(
            _request(experiment)(**keywords), setup, transport, Console(setup.progress)
        )
        args.implied = launching.implied
        return launching.run(model, options or (lambda: read_flags(args, Options)))


def _request(experiment: str) -> Any:
    """Only that one is imported, so that a command starts quickly."""
    module = importlib.import_module(f"mrip.experiments.{experiment}")
    return getattr(module, f"{experiment.title()}Request")


def _server(args: Args, setup: Setup) -> Any:
    from mrip.transports.served.keys import read_or_create
    from mrip.transports.served.server import Server

    if setup.workers or setup.transport:
        raise UsageError("a server's workers join by themselves; give -n to 'mrip worker'")

    def announce(address: str) -> None:
        for anywhere in ("0.0.0.0", "[::]"):
            address = address.replace(f"//{anywhere}:", f"//{socket.gethostname()}:")
        where = ["--connect", address, "--key", str(Path(args.key).resolve())]
        words = [*where, "--", *args.program] if args.program else [args.model, *where]
        say(f"waiting for workers. Start them with:\n  {command_line(['mrip', 'worker', *words])}")

    key = read_or_create(Path(args.key))
    return Server(args.bind or ADDRESS, key, announce, any_model=setup.allow_changes)
