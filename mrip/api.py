"""The Python entry points. Their keywords come from the tables in `options.py`."""

import contextlib
import inspect
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeVar

from mrip.errors import Interrupted, MripError, UsageError
from mrip.experiments import analyse as analysing
from mrip.experiments import replay as replaying
from mrip.experiments.compare import CompareDesign
from mrip.experiments.compare_saved import compare_saved
from mrip.experiments.coverage import CoverageDesign
from mrip.experiments.run import RunDesign
from mrip.experiments.search import SearchDesign
from mrip.experiments.select import SelectDesign
from mrip.experiments.sweep import SweepDesign
from mrip.experiments.systems import Grid, Systems
from mrip.launching.experiment import Design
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
from mrip.settings.allowed import Allowed
from mrip.settings.options import REPLAYED, Options, Setup, reject_unknown, switch, whole
from mrip.transports.choice import open_transport

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from mrip import keywords

F = TypeVar("F", bound=Callable[..., Any])

_ROWS = Options.rows() | Setup.rows()
_TYPES = Options.types() | Setup.types()
_DEFAULTS = {each.name: each.default for each in (*fields(Options), *fields(Setup))}


def takes(names: Iterable[str]) -> Callable[[F], F]:
    """Show these options in a function's signature and help, in place of its `**options`."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        added = [name for name in names if name not in signature.parameters]
        kind = inspect.Parameter.KEYWORD_ONLY
        shown = [
            inspect.Parameter(name, kind, default=_DEFAULTS[name], annotation=_TYPES[name])
            for name in added
        ]
        del function.__annotations__["options"]  # its names exist only for type checkers
        function.__signature__ = signature.replace(parameters=own + shown)  # type: ignore[attr-defined]
        lines = [
            textwrap.fill(f"{name}: {_ROWS[name].help}.", 92, subsequent_indent="    ")
            for name in added
        ]
        options = textwrap.indent("\n".join(lines), "    ")
        function.__doc__ = f"{inspect.getdoc(function)}\n\nOptions:\n{options}"
        return function

    return decorate


def _all_but(design: type[Design]) -> list[str]:
    return [name for name in _ROWS if name not in design.refused]


def launch(design: Design, model: ModelChoice, options: Mapping[str, Any], **own: Any) -> Any:
    """`own` holds the design's arguments, for the call that repeats the experiment."""
    reject_unknown(options, [*_ROWS, *own])
    setup = Setup.of(options)
    console = Console(setup.progress, warnings=setup.progress is not False)
    max_time = options.get("max_time")
    with open_transport(
        setup, max_time if isinstance(max_time, int | float) else None
    ) as transport:
        launching = Launch(design, setup, transport, console)
        try:
            outcome = launching.run(model, lambda: Options.of(options))
        except (Interrupted, MripError) as error:
            shown = isinstance(error, Interrupted) or console.warning
            if error.result is not None and transport.leader and shown:
                with contextlib.suppress(OSError, ValueError):
                    print(error.result, file=sys.stderr)
            raise
    repeating = {"workers": transport.workers} | own | Options.of(options).given()
    repeating |= launching.implied(outcome)
    return replace(outcome, command=call_text(design.name, model, repeating))


@takes(_all_but(RunDesign))
def run(model: ModelChoice, **options: "Unpack[keywords.RunOptions]") -> Result:
    """Simulate `model` in parallel until every estimate is precise enough.

    `model` is a function `model(rep, **params)`, "FILE.py:FUNCTION", a built-in model's name, or
    a list of a program and its arguments. Precision and method may be dicts by estimate.

    Raises:
        UsageError: for a wrong argument.
        ModelError: if the model fails.
        Interrupted: on Ctrl-C or SIGTERM, after printing the estimates so far.
    """
    return launch(RunDesign(), model, options)


@takes(_all_but(SweepDesign))
def sweep(
    model: ModelChoice,
    *,
    vary: Grid | None = None,
    systems: Systems | None = None,
    allowed: Allowed | None = None,
    **options: "Unpack[keywords.SweepOptions]",
) -> Sweep:
    """Run `model` to precision at every point of a grid or a design.

    All points use one seed, so each equals a `run` of its own, and budgets apply to each. A point
    that fails keeps its error, and the others go on.

    Args:
        vary: the values of parameters, of which every combination is a point; or else
        systems: the points, as a list of dicts, a frame, or a dict of dicts by name.
        allowed: a function of the varied parameters, or a condition such as "s < S". Points for
            which it is false are left out.
    """
    own = {"vary": vary, "systems": systems, "allowed": allowed}
    return launch(SweepDesign(vary, systems, allowed), model, options, **own)


@takes(_all_but(CompareDesign))
def compare(
    model: Any,
    *,
    systems: Systems | None = None,
    vary: Grid | None = None,
    baseline: str | None = None,
    all_pairs: bool = False,
    common_random_numbers: bool = True,
    relative: bool = False,
    allowed: Allowed | None = None,
    group: str | list[str] | None = None,
    **options: "Unpack[keywords.CompareOptions]",
) -> Comparison:
    """Estimate the differences between systems, with intervals that hold together.

    The precision applies to the differences. One that may be near zero needs `abs_precision`.

    Args:
        model: as for `run`. Without `systems` or `vary` it is saved runs, as for `analyse`; each
            of several files, folders or frames is then a system.
        systems: each system's name with its parameters; or else
        vary: the values of parameters, of which every combination is a system.
        baseline: the system that the others are set against; by default the first.
        all_pairs: set every system against every other.
        common_random_numbers: give run i of every system the same streams. False keeps saved
            runs from being paired.
        relative: give each difference as a share of the baseline, so that 0.3 is 30%.
        allowed: as for `sweep`, whose other forms of `systems` serve too.
        group: in saved runs, the columns that name each row's system.
    """
    design = CompareDesign(
        systems,
        vary,
        baseline,
        switch("all_pairs", all_pairs),
        switch("common_random_numbers", common_random_numbers),
        switch("relative", relative),
        allowed,
    )
    has_systems = systems is not None or vary is not None
    is_saved = not has_systems and is_saved_output(model)
    if is_saved or group is not None:
        console = _console_of(options)
        comparison = compare_saved(model, design, {**options, "group": group})
        console.warn(comparison.warnings)
        return comparison
    return launch(design, model, options, **_differing(design))


@takes(_all_but(SelectDesign))
def select(
    model: ModelChoice,
    *,
    systems: Systems | None = None,
    vary: Grid | None = None,
    minimise: str | None = None,
    maximise: str | None = None,
    tolerance: float | None = None,
    subject_to: str | Sequence[str] = (),
    common_random_numbers: bool = True,
    allowed: Allowed | None = None,
    **options: "Unpack[keywords.SelectOptions]",
) -> Selection:
    """Find a system that is within `tolerance` of the best, at the stated confidence.

    Args:
        model, systems, vary, allowed, common_random_numbers: as for `compare`.
        minimise, maximise: an estimate, or a varied parameter. The spellings with z work too.
        tolerance: the smallest difference in that estimate that matters.
        subject_to: constraints with their tolerances, such as "wait:>30 <= 0.05 +- 0.005".
    """
    minimise = _either_spelling("minimise", minimise, options.pop("minimize", None))
    maximise = _either_spelling("maximise", maximise, options.pop("maximize", None))
    common = switch("common_random_numbers", common_random_numbers)
    design = SelectDesign(systems, vary, minimise, maximise, tolerance, subject_to, common, allowed)
    return launch(design, model, options, **_differing(design))


@takes(_all_but(SearchDesign))
def search(
    model: ModelChoice,
    *,
    over: Mapping[str, Any],
    minimise: str | None = None,
    maximise: str | None = None,
    tolerance: float | None = None,
    subject_to: str | Sequence[str] = (),
    allowed: Allowed | None = None,
    points: int | None = None,
    **options: "Unpack[keywords.SelectOptions]",
) -> Selection:
    """Find good parameters where they are continuous, or too many to list.

    Optuna proposes points, and `select` judges the best on fresh runs. The guarantee is among
    those finalists, and not over the whole space.

    Args:
        model, minimise, maximise, tolerance, subject_to, allowed: as for `select`.
        over: for each parameter, its bounds as a tuple, or its choices as a list. It takes whole
            numbers if both bounds are ints.
        points: how many to try; by default 30 for each parameter, and more while it improves.
    """
    minimise = _either_spelling("minimise", minimise, options.pop("minimize", None))
    maximise = _either_spelling("maximise", maximise, options.pop("maximize", None))
    design = SearchDesign(over, minimise, maximise, tolerance, subject_to, allowed, points)
    return launch(design, model, options, **_differing(design))


def _console_of(options: Any) -> Console:
    """For saved output, whose reading takes no such option."""
    progress = Setup(progress=options.pop("progress", None)).progress
    return Console(False, warnings=progress is not False)


def _either_spelling(name: str, with_s: str | None, with_z: str | None) -> str | None:
    if with_s and with_z and with_s != with_z:
        raise UsageError(f"give {name} or {name.replace('ise', 'ize')}, not both")
    return with_s or with_z


def _differing(design: Any) -> dict[str, Any]:
    """A design's arguments, with None for those at their defaults."""
    values = {each.name: (getattr(design, each.name), each.default) for each in fields(design)}
    return {name: None if value is default else value for name, (value, default) in values.items()}


@takes(_all_but(CoverageDesign))
def coverage(
    model: ModelChoice,
    *,
    truth: float | None = None,
    runs: int = 1000,
    workers: int = 1,
    observations: int | None = None,
    protocol: str = "all",
    processes: int | None = None,
    **options: "Unpack[keywords.CoverageOptions]",
) -> Coverage:
    """Measure how often the interval of one estimate holds its true value.

    Args:
        model: as for `run`.
        truth: the true value; built-in models know their own.
        runs: the number of experiments; under Schmidt's protocol, the least number.
        workers: the replications within each experiment.
        observations: a fixed sample size in place of stopping at a precision.
        protocol: "all" counts each. "drop-short" drops those shorter than the mean by more
            than a standard deviation. "schmidt" also goes on until 200 of the rest have missed.
        processes: how many experiments run at once; by default one for each usable core.
    """
    design = CoverageDesign(truth, runs, workers, observations, protocol)
    return launch(design, model, {**options, "workers": processes}, **vars(design))


@takes(name for name, row in _ROWS.items() if row.on_files)
def analyse(
    data: Any,
    *,
    by: str | None = None,
    group: str | list[str] | None = None,
    pool: str | list[str] | None = None,
    where: Mapping[str, Any] | str | list[str] | None = None,
    time: str | bool | None = None,
    cumulative: str | list[str] | None = None,
    curve: str | None = None,
    skip: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **options: "Unpack[keywords.AnalyseOptions]",
) -> Result:
    """Estimate from saved output, and say how much more of it the precision needs.

    Estimates name columns, or number them from 1. By default they are the mean of every numeric
    column that is not plainly an index or a clock.

    Args:
        data: a 1-D array, a dict of arrays, a data frame, or a file's or folder's path; or a
            list of those, which are independent replications.
        by: a column that tells replications, or terminating runs, apart.
        group: columns whose labels are analysed apart, as `wait[nurse]` and `wait[bed]`.
        pool: columns by which mrip must not split the table, though it would.
        where: the rows to keep, such as {"resource": "nurse"}.
        time: a column of times; each value then holds until the next row's. True for a .vec file.
        cumulative: "COLUMN:COUNT_COLUMN", a running average to undo.
        curve: a column of steps or times; each output is then a curve over it.
        skip: the lines to pass over before the table.
        delimiter, decimal, encoding: of a text file, where they cannot be told from it.
        sheet: of an .xlsx workbook; by default the first.
    """
    reading: dict[str, Any] = {
        "by": by,
        "group": group,
        "pool": pool,
        "sheet": sheet,
        "where": where,
        "time": time,
        "cumulative": cumulative,
        "curve": curve,
    }
    reading |= {"skip": skip, "delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    console = _console_of(options)
    result = analysing.analyse(data, {**options, **reading})
    console.warn(result.warnings)
    return result


@takes(REPLAYED)
def replay(
    model: ModelChoice, *, index: SupportsIndex, **options: "Unpack[keywords.ReplayOptions]"
) -> dict[str, Any]:
    """Repeat run or replication number `index`, alone and in this process; gives its outputs.

    Give the experiment's `seed`, and the options that shaped its runs. A steady replication goes
    on to `max_observations`, a million by default, and gives its averages. An exception in the
    model is not caught, so a debugger finds it where it arose.
    """
    reject_unknown(options, REPLAYED)
    return replaying.replay(find_model(model), Options.of(options), whole("index", index, 0))
