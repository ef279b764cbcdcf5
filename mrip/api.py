"""The Python entry points. Their keywords come from the tables in `settings/`."""

import contextlib
import inspect
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeVar

from mrip.errors import Interrupted, MripError
from mrip.experiments import analyse as analysing
from mrip.experiments import replay as replaying
from mrip.experiments.compare import CompareRequest
from mrip.experiments.compare_saved import compare_saved
from mrip.experiments.coverage import CoverageRequest
from mrip.experiments.run import RunRequest
from mrip.experiments.search import SearchRequest
from mrip.experiments.select import SelectRequest
from mrip.experiments.sweep import SweepRequest
from mrip.launching.experiment import Request
from mrip.launching.launch import Launch
from mrip.launching.progress import Console
from mrip.models.finding import ModelChoice, find_model
from mrip.readers.paths import is_saved_output
from mrip.results.comparison import Comparison
from mrip.results.coverage import Coverage
from mrip.results.encoding import call_text
from mrip.results.result import Result
from mrip.results.selection import Selection
from mrip.results.sweep import Sweep
from mrip.settings.arguments import (
    Arguments,
    CompareArguments,
    CoverageArguments,
    ReadingArguments,
    SearchArguments,
    SelectArguments,
    SweepArguments,
)
from mrip.settings.options import REPLAYED, Options, Setup
from mrip.settings.table import Table, reject_unknown, whole
from mrip.transports.choice import open_transport

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from mrip import keywords

F = TypeVar("F", bound=Callable[..., Any])

ON_FILES = [
    name for table in (Options, Setup) for name, row in table.rows().items() if row.on_files
]


def takes(own: type[Table], options: Iterable[str]) -> Callable[[F], F]:
    """Show these keywords in a function's signature and help, in place of its `**options`."""
    shared = [name for name in options if name not in own.rows()]
    tables: list[type[Table]] = [Options, Setup, own]
    rows = {name: row for table in tables for name, row in table.rows().items()}
    types = {name: kind for table in tables for name, kind in table.types().items()}
    defaults = {name: value for table in tables for name, value in table.defaults().items()}

    def parameter(name: str) -> inspect.Parameter:
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(name, kind, default=defaults[name], annotation=types[name])

    def section(title: str, names: Iterable[str]) -> str:
        lines = [
            textwrap.fill(f"{n}: {rows[n].help}.", 92, subsequent_indent="    ") for n in names
        ]
        return f"\n\n{title}:\n" + textwrap.indent("\n".join(lines), "    ") if lines else ""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        written = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        added = map(parameter, [*own.rows(), *shared])
        del function.__annotations__["options"]  # its names exist only for type checkers
        function.__signature__ = signature.replace(parameters=[*written, *added])  # type: ignore[attr-defined]
        about = inspect.getdoc(function)
        function.__doc__ = f"{about}{section('Args', own.rows())}{section('Options', shared)}"
        return function

    return decorate


def experiment_takes(own: type[Arguments]) -> Callable[[F], F]:
    """The same for an experiment: its own arguments, and every option that it does not refuse."""
    every = [*Options.rows(), *Setup.rows()]
    return takes(own, [name for name in every if name not in own.refused])


def launch(kind: type[Request[Any]], model: ModelChoice, keywords: Mapping[str, Any]) -> Any:
    """Run an experiment of this kind, on the transport that the keywords name."""
    request, options = kind(**keywords), kind.arguments.options_in(keywords)
    reject_unknown(options, [*Options.rows(), *Setup.rows(), *kind.arguments.rows()])
    setup = Setup.of(options)
    console = Console(setup.progress, warnings=setup.progress is not False)
    max_time = options.get("max_time")
    with open_transport(
        setup, max_time if isinstance(max_time, int | float) else None
    ) as transport:
        launching = Launch(request, setup, transport, console)
        try:
            outcome = launching.run(model, lambda: Options.of(options))
        except (Interrupted, MripError) as error:
            shown = isinstance(error, Interrupted) or console.warning
            if error.result is not None and transport.leader and shown:
                with contextlib.suppress(OSError, ValueError):
                    print(error.result, file=sys.stderr)
            raise
    repeating = {"workers": transport.workers} | request.given.given() | Options.of(options).given()
    repeating |= launching.implied(outcome)
    return replace(outcome, command=call_text(request.name, model, repeating))


@experiment_takes(Arguments)
def run(model: ModelChoice, **options: "Unpack[keywords.RunOptions]") -> Result:
    """Simulate `model` in parallel until every estimate is precise enough.

    `model` is a function `model(rep, **params)`, "FILE.py:FUNCTION", a built-in model's name, or
    a list of a program and its arguments. Precision and method may be dicts by estimate.

    Raises:
        UsageError: for a wrong argument.
        ModelError: if the model fails.
        Interrupted: on Ctrl-C or SIGTERM, after printing the estimates so far.
    """
    return launch(RunRequest, model, options)


@experiment_takes(SweepArguments)
def sweep(model: ModelChoice, **options: "Unpack[keywords.SweepOptions]") -> Sweep:
    """Run `model` to precision at every point of a grid or a design.

    All points use one seed, so each equals a `run` of its own, and budgets apply to each. A point
    that fails keeps its error, and the others go on.
    """
    return launch(SweepRequest, model, options)


@experiment_takes(CompareArguments)
def compare(
    model: Any,
    *,
    group: str | list[str] | None = None,
    **options: "Unpack[keywords.CompareOptions]",
) -> Comparison:
    """Estimate the differences between systems, with intervals that hold together.

    The precision applies to the differences. One that may be near zero needs `abs_precision`.

    Without `systems` or `vary`, `model` is saved runs, which are read as by `analyse`. Each of
    several files, folders or frames is then a system, unless `group` gives the columns that name
    each row's system.
    """
    has_systems = options.get("systems") is not None or options.get("vary") is not None
    is_saved = not has_systems and is_saved_output(model)
    if is_saved or group is not None:
        return _of_saved_output(compare_saved, model, {**options, "group": group})
    return launch(CompareRequest, model, options)


@experiment_takes(SelectArguments)
def select(model: ModelChoice, **options: "Unpack[keywords.SelectOptions]") -> Selection:
    """Find a system that is within `tolerance` of the best, at the stated confidence.

    The spellings `minimize` and `maximize` work too.
    """
    return launch(SelectRequest, model, options)


@experiment_takes(SearchArguments)
def search(model: ModelChoice, **options: "Unpack[keywords.SearchOptions]") -> Selection:
    """Find good parameters where they are continuous, or too many to list.

    An optimiser proposes points, and `select` judges the best on fresh runs. The guarantee is
    among those finalists, and not over the whole space.
    """
    return launch(SearchRequest, model, options)


@experiment_takes(CoverageArguments)
def coverage(model: ModelChoice, **options: "Unpack[keywords.CoverageOptions]") -> Coverage:
    """Measure how often the interval of one estimate holds its true value."""
    return launch(CoverageRequest, model, options)


@takes(ReadingArguments, ON_FILES)
def analyse(data: Any, **options: "Unpack[keywords.AnalyseOptions]") -> Result:
    """Estimate from saved output, and say how much more of it the precision needs.

    `data` is a 1-D array, a dict of arrays, a data frame, or a file's or folder's path; or a list
    of those, which are independent replications. Estimates name columns, or number them from 1.
    By default they are the mean of every numeric column that is not plainly an index or a clock.
    """
    return _of_saved_output(analysing.analyse, data, dict(options))


def _of_saved_output(function: Callable[..., Any], data: Any, keywords: dict[str, Any]) -> Any:
    progress = Setup(progress=keywords.pop("progress", None)).progress
    outcome = function(data, keywords)
    Console(False, warnings=progress is not False).warn(outcome.warnings)
    return outcome


@takes(Arguments, REPLAYED)
def replay(
    model: ModelChoice,
    *,
    index: SupportsIndex,
    move: str | None = None,
    **options: "Unpack[keywords.ReplayOptions]",
) -> dict[str, Any]:
    """Repeat run or replication number `index`, alone and in this process; gives its outputs.

    Give the experiment's `seed`, and the options that shaped its runs. A steady replication goes
    on to `max_observations`, a million by default, and gives its averages. An exception in the
    model is not caught, so a debugger finds it where it arose. `move` is that of a rare event,
    and brings it about.
    """
    reject_unknown(options, REPLAYED)
    return replaying.replay(find_model(model), Options.of(options), whole("index", index, 0), move)
