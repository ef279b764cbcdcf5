"""`mrip akrun` and `mrip cflags`: programs written for Akaroa2, or against mrip.h."""

import re
import shlex
from argparse import REMAINDER
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrip.api.progress import Talk, warn
from mrip.api.runner import conduct
from mrip.api.saved import Files
from mrip.cli import parsing
from mrip.cli.parsing import Args, Parser, number, pairs
from mrip.core.options import Options, whole
from mrip.core.result import Interrupted, Result
from mrip.errors import ModelError, UsageError, nearest, unknown
from mrip.present import text
from mrip.programs.program import Program
from mrip.stats.catalogue import literal
from mrip.stats.series import Series
from mrip.stats.warmup.schruben import Schruben
from mrip.transports.choice import open_transport

SETTINGS = ("RelError", "Precision", "Confidence", "AnalysisMethod", "MaxTransientObs")
METHODS = {"Spectral": "spectral", "BatchMeans": "batch-means"}


def register(top: Parser) -> None:
    about = "run a program written for Akaroa2"
    parser = top.command("akrun", akrun, about, "mrip akrun -n 4 -D RelError=0.01 ./mm1 0.8")
    parsing.add_crew(parser)
    parser.add_argument("-f", dest="file", metavar="FILE", help="the settings (default: ./Akaroa)")
    parser.add_argument(
        "-D", dest="define", metavar="Name=Value", action="append", default=[], help="one setting"
    )
    parser.add_argument("--seed", metavar="N", type=number, help="makes the run repeatable")
    parser.add_argument("command", metavar="PROGRAM ARGS", nargs=REMAINDER)
    about = "print what a C or C++ compiler needs to find mrip.h and akaroa.H"
    top.command("cflags", cflags, about, "c++ -O2 $(mrip cflags) mm1.cpp -o mm1")


def cflags(args: Args) -> int:
    package = Path(__file__).resolve().parent.parent
    places = (package / "engines", package.parent / "engines")  # installed, or in a checkout
    print(shlex.quote(f"-I{next(place for place in places if place.is_dir())}"), file=args.out)
    return 0


@dataclass(frozen=True)
class _Limited(Schruben):
    limit: int

    def cut(self, series: Series) -> int | None:
        cut = super().cut(series)
        if (series.n // 2 if cut is None else cut) > self.limit:
            raise ModelError(
                f"the warm-up is longer than MaxTransientObs = {self.limit:,}. "
                "Raise it, or check that the model is stable."
            )
        return cut


def _read(path: Path) -> list[tuple[str, str]]:
    try:
        content = re.sub(r"#.*", "", path.read_text(encoding="utf-8-sig", errors="replace"))
    except OSError as error:
        raise UsageError(f"cannot read the settings file {path}: {error.strerror}") from None
    block = re.compile(r"(?i)parameter\s+\d+\s*\{[^}]*\}")
    if block.search(content):
        warn([f"{path}: settings for single parameters are ignored; 'mrip run' has them"])
    content = block.sub(lambda found: "\n" * found[0].count("\n"), content)
    for line_number, line in enumerate(content.splitlines(), 1):
        if line.strip() and "=" not in line:
            raise UsageError(f"{path}, line {line_number}: expected Name = Value, not {line!r}")
    return pairs("", [line for line in content.splitlines() if line.strip()])


def _settings(args: Args) -> dict[str, Any]:
    path = Path(args.file or "Akaroa")
    given = (_read(path) if args.file or path.is_file() else []) + pairs("-D", args.define)
    for name in dict.fromkeys(name for name, _ in given if name not in SETTINGS):
        guess = nearest(name, SETTINGS)
        warn([f"the setting {name} is ignored" + (f"; did you mean {guess}?" if guess else "")])
    return {name.replace("RelError", "Precision"): literal(value.strip()) for name, value in given}


def _options(settings: dict[str, Any], seed: int | None) -> Options:
    chosen: dict[str, Any] = {}
    if "AnalysisMethod" in settings:
        if settings["AnalysisMethod"] not in METHODS:
            raise UsageError(unknown("AnalysisMethod", str(settings["AnalysisMethod"]), METHODS))
        chosen["method"] = METHODS[settings["AnalysisMethod"]]
    if "MaxTransientObs" in settings:
        limit = whole("MaxTransientObs", settings["MaxTransientObs"], 1)
        chosen |= {"warmup": _Limited(limit)} if chosen else {}
    precision, confidence = settings.get("Precision"), settings.get("Confidence", 0.95)
    return Options(precision=precision, confidence=confidence, seed=seed, **chosen)


def _table(result: Result) -> str:
    rows = [
        [
            key.removesuffix(":mean"),
            text.number(each.value, each.half_width),
            text.number(each.half_width, each.half_width),
            f"{result.confidence:g}",
            str(each.n + each.discarded),
            str(each.discarded),
        ]
        for key, each in sorted(result.items(), key=lambda item: (len(item[0]), item[0]))
    ]
    return text.table([["Param", "Estimate", "Delta", "Conf", "TotalObs", "TransObs"], *rows], 0)


def akrun(args: Args) -> int:
    command = args.command[1:] if args.command[:1] == ["--"] else args.command
    if not command:
        raise UsageError("name the program, as in: mrip akrun -n 4 ./mm1")
    settings, program = _settings(args), Program(tuple(command), text=False)
    options, files, talk = _options(settings, args.seed), Files(), Talk(None, warnings=True)
    try:
        with open_transport(args.transport, args.workers) as crew:
            result = conduct(crew, program, lambda: options, files, talk)
    except Interrupted as interruption:
        print(_table(interruption.result), file=args.out)
        return interruption.exit_status
    print(_table(result), file=args.out)
    longest = max(each.discarded for each in result.values()) // len(result.replications)
    if crew.leader and longest > settings.get("MaxTransientObs", longest):
        warn([f"the warm-up dropped {longest:,} observations, more than MaxTransientObs"])
    return 0 if result.converged else 3
