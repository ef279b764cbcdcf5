"""`mrip status` and `mrip stop`."""

import json
from pathlib import Path
from typing import Any

from mrip.cli.parsing import Args, Parser
from mrip.cli.worker import REMOTE, add_connection
from mrip.host.logs import say
from mrip.results.text import duration, printable, table


def register(top: Parser) -> None:
    about = "show a server's estimates and workers"
    parser = top.command("status", status, about, f"mrip status {REMOTE}")
    add_connection(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    about = "end a served experiment with its estimates so far"
    add_connection(top.command("stop", stop, about, f"mrip stop {REMOTE}"))


def _ask(args: Args, stop: bool) -> str:
    from mrip.transports.served.client import ask
    from mrip.transports.served.keys import read

    return ask(args.connect, read(Path(args.key)), stop)


def _outcome_and_workers(text: str) -> tuple[Any, list[dict[str, Any]]]:
    from mrip.results.reading import outcome_from

    data = json.loads(text)
    workers = data.pop("workers")
    return outcome_from(data), workers


def status(args: Args) -> int:
    text = _ask(args, stop=False)
    if args.json:
        print(text, file=args.out)
        return 0
    outcome, workers = _outcome_and_workers(text)
    rows = [["host", "stream", "observations", "joined"]]
    for each in workers:
        stream = "" if each["stream"] is None else str(each["stream"])
        rows.append(
            [each["host"], stream, f"{each['observations']:,}", f"{duration(each['joined'])} ago"]
        )
    print(f"{outcome}\n\n{table(rows) if workers else 'No workers.'}", file=args.out)
    for warning in getattr(outcome, "warnings", ()):
        say(f"warning: {printable(warning)}")
    return 0


def stop(args: Args) -> int:
    print(_outcome_and_workers(_ask(args, stop=True))[0], file=args.out)
    return 0
