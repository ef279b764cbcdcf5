"""`mrip worker`."""

from pathlib import Path
from typing import Any

from mrip.cli.launching import ADDRESS, add_model, model_of
from mrip.cli.parsing import Args, Parser, number
from mrip.limits import refuse_workers
from mrip.settings.options import Options
from mrip.settings.table import positive, whole
from mrip.transports.launcher import usable_cores

REMOTE = "--connect tcp://head:5555 --key run.key"


def register(top: Parser) -> None:
    example = f"mrip worker clinic.py:model {REMOTE} -n 8"
    parser = top.command("worker", worker, "work for a server", example)
    add_model(parser)
    add_connection(parser)
    add = parser.add_argument
    add(
        "-n", "--workers", metavar="N", type=number, help="processes (default: one per usable core)"
    )
    about = "how long to wait for a silent server (default 300)"
    add("--wait", metavar="SECONDS", type=number, default=300, help=about)


def add_connection(parser: Parser) -> None:
    add = parser.add_argument
    add("--connect", metavar="ADDRESS", default=ADDRESS, help=f"the server (default {ADDRESS})")
    add("--key", metavar="FILE", required=True, help="a copy of the server's key file")


def worker(args: Args) -> int:
    from mrip.experiments.coverage import Repetitions
    from mrip.launching.experiment import plan_for
    from mrip.models.finding import find_model
    from mrip.transports.served.agent import Agent
    from mrip.transports.served.keys import read
    from mrip.worker.simulations import Simulations

    def rebuild(recipe: dict[str, Any]) -> Simulations:
        plan = plan_for(
            model, Options.of(recipe["options"]), one_check=recipe.get("one_check", False)
        )
        plan.site_naming = recipe.get("sites", plan.site_naming)
        plan.keeps_arrays = recipe["keeps_arrays"]
        if "workers" in recipe:
            return Repetitions(model, plan, recipe["workers"])
        return Simulations(model, plan, recipe["variations"], common=recipe["common"])

    count = usable_cores() if args.workers is None else whole("workers", args.workers, 1)
    refuse_workers(count, processes=True)
    positive("--wait", args.wait)
    model = find_model(model_of(args))
    with Agent(args.connect, read(Path(args.key), wait=args.wait), args.wait) as agent:
        return agent.work(model, rebuild, count)
