"""`mrip akrun`: programs written for Akaroa2."""

import re
from argparse import REMAINDER
from pathlib import Path
from typing import Any

from mrip.cli.flags import add_flags
from mrip.cli.launching import launch
from mrip.cli.output import conclude
from mrip.cli.parsing import Args, Parser, number, pairs
from mrip.errors import UsageError, nearest, unknown
from mrip.host.logs import say
from mrip.literals import literal
from mrip.results import text
from mrip.settings.options import Options, Setup
from mrip.settings.table import whole

SETTINGS = ("RelError", "Precision", "Confidence", "AnalysisMethod", "MaxTransientObs")
METHODS = {"Spectral": "spectral", "BatchMeans": "batch-means"}


def register(top: Parser) -> None:
    about = "run a program written for Akaroa2"
    parser = top.command("akrun", akrun, about, "mrip akrun -n 4 -D RelError=0.01 ./mm1 0.8")
    add_flags(parser, "where to run", Setup, ("workers", "transport"))
    add = parser.add_argument
    add("-f", dest="file", metavar="FILE", help="the settings (default: ./Akaroa)")
    add("-D", dest="define", metavar="Name=Value", action="append", default=[], help="one setting")
    add("-s", dest="print_seed", action="store_true", help="print the seed, for -r")
    add("-r", "--seed", metavar="N", type=number, help="restore a seed, to repeat an experiment")
    add("command", metavar="PROGRAM ARGS", nargs=REMAINDER)


def _read(path: Path) -> list[tuple[str, str]]:
    try:
        content = re.sub(r"#.*", "", path.read_text(encoding="utf-8-sig", errors="replace"))
    except OSError as error:
        raise UsageError(f"cannot read the settings file {path}: {error.strerror}") from None
    block = re.compile(r"(?i)parameter\s+\d+\s*\{[^}]*\}")
    if block.search(content):
        say(f"warning: {path}: settings for single parameters are ignored; 'mrip run' has them")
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
        hint = f"; did you mean {guess}?" if guess else ""
        say(f"warning: the setting {text.printable(name)} is ignored{hint}")
    return {name.replace("RelError", "Precision"): literal(value.strip()) for name, value in given}


def _options(settings: dict[str, Any], seed: int | None) -> Options:
    from mrip.stats.warmup.schruben import LimitedSchruben

    chosen: dict[str, Any] = {}
    if "AnalysisMethod" in settings:
        if settings["AnalysisMethod"] not in METHODS:
            raise UsageError(unknown("AnalysisMethod", str(settings["AnalysisMethod"]), METHODS))
        chosen["method"] = METHODS[settings["AnalysisMethod"]]
    if "MaxTransientObs" in settings:
        limit = whole("MaxTransientObs", settings["MaxTransientObs"], 1)
        if chosen:
            chosen["warmup"] = LimitedSchruben(limit)
    precision, confidence = settings.get("Precision"), settings.get("Confidence")
    return Options(precision=precision, confidence=confidence, seed=seed, **chosen)


def _table(result: Any) -> str:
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
    from mrip.models.programs.program import Program

    settings, args.show = _settings(args), _table
    options = _options(settings, args.seed)
    result = launch(args, "run", Program(tuple(command), text=False), lambda: options)
    status = conclude(args, result)
    if args.print_seed:
        print(f"RandomState: {result.seed}", file=args.out)
    longest = max(each.discarded for each in result.values()) // len(result.replications)
    if args.writing and longest > settings.get("MaxTransientObs", longest):
        say(f"warning: the warm-up dropped {longest:,} observations, more than MaxTransientObs")
    return status
