"""`mrip coverage`."""

import copy
from typing import Any

from mrip.cli.launching import add_experiment, launch
from mrip.cli.output import emit
from mrip.cli.parsing import Args, Parser, number


def register(top: Parser) -> None:
    about = "measure how often a method's interval holds the true value"
    example = "mrip coverage mm1 --set rho=0.5 --method spectral"
    parser = top.command("coverage", coverage, about, example)
    add = parser.add_argument_group("the study").add_argument
    add("--truth", metavar="X", type=number, help="the true value (built-in models know theirs)")
    add("--runs", metavar="N", type=number, default=1000, help="experiments (default 1000)")
    each = "replications within each experiment (default 1)"
    add("-n", "--workers", metavar="N", type=number, default=1, help=each)
    add("--observations", metavar="N", type=number, help="a fixed sample size")
    add("--protocol", default="all", help="all (default: each counts), drop-short or schmidt")
    add("--processes", metavar="N", type=number, help="experiments at once (default: all cores)")
    add_experiment(parser, without=("workers", "runs_csv"))


def coverage(args: Args) -> int:
    def design() -> Any:
        from mrip.experiments.coverage import CoverageDesign

        return CoverageDesign(args.truth, args.runs, args.workers, args.observations, args.protocol)

    launching = copy.copy(args)
    launching.workers = args.processes
    emit(args, launch(launching, design))
    return 0
