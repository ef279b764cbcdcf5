"""`mrip serve`, `worker`, `status` and `stop`. ZeroMQ is imported only when one of them runs."""

import json
import shlex
import socket
import sys
from dataclasses import replace
from pathlib import Path

from mrip.api.jobs import find_model, prepare
from mrip.api.progress import warn
from mrip.api.runner import conduct
from mrip.api.saved import Files
from mrip.cli import parsing
from mrip.cli.output import add_output, conclude
from mrip.cli.parsing import Args, Parser, number
from mrip.cli.simulate import model_of, talk
from mrip.core.options import Options, positive, whole
from mrip.core.result import Result
from mrip.core.worker import Job
from mrip.present.text import duration, table
from mrip.transports.launcher import usable_cores

ADDRESS = "tcp://127.0.0.1:5555"
REMOTE = "--connect tcp://head:5555 --key run.key"


def register(top: Parser) -> None:
    about = "analyse for workers that join over the network"
    parser = top.command(
        "serve", serve, about, "mrip serve clinic.py:model --bind tcp://0.0.0.0:5555 --key run.key"
    )
    parsing.add_simulation(parser)
    add_output(parser)
    parsing.add_files(parser)
    parser.add_argument(
        "--bind", metavar="ADDRESS", default=ADDRESS, help=f"where to listen (default {ADDRESS})"
    )
    parser.add_argument(
        "--key", metavar="FILE", required=True, help="the key file; created if missing"
    )

    parser = _client(
        top.command(
            "worker", worker, "work for a served run", f"mrip worker clinic.py:model {REMOTE} -n 8"
        )
    )
    parsing.add_model(parser)
    parser.add_argument(
        "-n",
        "--workers",
        metavar="N",
        type=number,
        help="replications (default: one per usable core)",
    )
    parser.add_argument(
        "--wait",
        metavar="SECONDS",
        type=number,
        default=300,
        help="how long to wait for a silent server (default 300)",
    )

    parser = _client(
        top.command(
            "status", status, "show a served run's estimates and workers", f"mrip status {REMOTE}"
        )
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    _client(
        top.command(
            "stop", stop, "end a served run with its estimates so far", f"mrip stop {REMOTE}"
        )
    )


def _client(parser: Parser) -> Parser:
    parser.add_argument(
        "--connect", metavar="ADDRESS", default=ADDRESS, help=f"the server (default {ADDRESS})"
    )
    parser.add_argument(
        "--key", metavar="FILE", required=True, help="a copy of the server's key file"
    )
    return parser


def serve(args: Args) -> int:
    from mrip.transports.keys import read_or_create
    from mrip.transports.server import Server

    def announce(address: str) -> None:
        for anywhere in ("0.0.0.0", "[::]"):
            address = address.replace(f"//{anywhere}:", f"//{socket.gethostname()}:")
        model = ["--", *args.program] if args.program else [args.model]
        where = ["--connect", address, "--key", str(Path(args.key).resolve())]
        words = ["mrip", "worker", *(where + model if args.program else model + where)]
        print(
            f"mrip: waiting for workers. Start them with:\n  {shlex.join(words)}",
            file=sys.stderr,
            flush=True,
        )

    model, files = model_of(args), Files(args.save, args.resume, args.overwrite)
    options = replace(parsing.options(args), pace="free")
    with Server(args.bind, read_or_create(Path(args.key)), announce, warn) as server:
        return conclude(args, conduct(server, model, lambda: options, files, talk(args)))


def worker(args: Args) -> int:
    from mrip.transports.agent import Agent
    from mrip.transports.keys import read

    def job(options: Options) -> Job:
        return prepare(model, options)

    model = model_of(args)
    count = usable_cores() if args.workers is None else whole("workers", args.workers, 1)
    positive("--wait", args.wait)
    fingerprint = find_model(model, {}).fingerprint()
    key = read(Path(args.key), wait=min(args.wait, 10))
    with Agent(args.connect, key, args.wait, _say) as agent:
        return agent.work(fingerprint, job, count)


def _say(text: str) -> None:
    print(f"mrip: {text}", file=sys.stderr, flush=True)


def _ask(args: Args, stop: bool) -> str:
    from mrip.transports.agent import ask
    from mrip.transports.keys import read

    return ask(args.connect, read(Path(args.key)), stop)


def status(args: Args) -> int:
    text = _ask(args, stop=False)
    if args.json:
        print(text, file=args.out)
        return 0
    result, workers = Result.from_json(text), json.loads(text)["workers"]
    rows = [
        [w["host"], str(w["stream"]), f"{w['observations']:,}", f"{duration(w['joined'])} ago"]
        for w in workers
    ]
    crew = table([["host", "stream", "observations", "joined"], *rows]) if rows else "No workers."
    print(f"{result}\n\n{crew}", file=args.out)
    warn(result.warnings)
    return 0


def stop(args: Args) -> int:
    print(Result.from_json(_ask(args, stop=True)), file=args.out)
    return 0
