"""Options and statistics meet each experiment on real workers, and are saved and resumed.

Most tests run inline, where no message is encoded. A new option needs a row in `USES`, and a new
argument of an experiment one in `OWN`. Each must act, or be refused.
"""

import inspect
import itertools
import json
import math
from dataclasses import dataclass

import numpy as np
import pair_models
import pandas as pd
import pytest
from conftest import slow_case

import mrip
from mrip.launching.experiment import Request
from mrip.settings.options import Options, Setup
from mrip.stats.auto import constants
from mrip.stats.statistics import target
from mrip.stats.statistics.ratio import Ratio

ROWS = Options.rows() | Setup.rows()

EXPERIMENTS = ("run", "sweep", "compare", "select", "search", "coverage")
OF_ONE_SYSTEM = ("run", "sweep", "coverage")
CHOOSING = ("select", "search")
OF_ONE_ESTIMATE = (*CHOOSING, "coverage")

# Kinds of model.
STEADY, TERMINATING = ("steady",), ("terminating",)
FUNCTIONS = STEADY + TERMINATING
STEADY_PROGRAM, TERMINATING_PROGRAM = ("steady program",), ("terminating program",)

PLAIN = ("x:mean", "x:variance", "x:std", "x:>1", "x:p75")
QUOTIENTS = ("x:rate", "x:/y")
POOLED = tuple(f"{each}:pooled" for each in PLAIN)
STATISTICS = {
    "steady": PLAIN + QUOTIENTS,
    "terminating": PLAIN + QUOTIENTS + POOLED,
    "steady program": PLAIN,
    "terminating program": PLAIN,
}


@dataclass(frozen=True, eq=False)
class Use:
    """A value of an option. It meets each of its kinds of model in each experiment that takes it."""

    name: str
    value: object
    kinds: tuple = FUNCTIONS
    experiments: tuple = EXPERIMENTS  # less those whose request refuses it
    shapes: bool = False  # it changes the data, so it also meets every statistic
    needs: tuple = ()  # options and statistics that must be in its case
    clashes: tuple = ()  # options that must not


# `scheduler` is a way to give the transport, and test_dask.py has it.
IN_EVERY_CASE = {"estimate", "seed", "transport", "scheduler", "save", "resume"}
CYCLES = ("period", "period_time")
UNAUDITED = ("replications", "min_observations")
USES = [
    Use("precision", {"": 0.25}),
    Use("abs_precision", 0.2),
    Use("confidence", 0.9),
    Use("joint", True),
    Use("strict", False),
    Use("probe", True),
    Use("importance_sampling", True),
    Use("controls", True, shapes=True),
    Use("method", "batch-means", STEADY, OF_ONE_SYSTEM, True, needs=("x:mean",), clashes=CYCLES),
    Use("warmup", 100, STEADY, shapes=True, clashes=("period_time",)),
    Use("warmup", "mser5", STEADY, shapes=True, clashes=CYCLES),
    Use("warmup", 1, TERMINATING, shapes=True, clashes=("warmup_time", "max_sim_time")),
    Use("period", 100, STEADY, shapes=True, clashes=("period_time",)),
    Use("pad", "last", TERMINATING),
    Use("every", 1, TERMINATING),
    Use("terminating", False, STEADY),
    Use("terminating", True, TERMINATING),
    Use("min_observations", 1500, STEADY),
    Use("min_observations", 40, TERMINATING, clashes=("replications",)),
    Use("params", {"top": 2.5}),
    Use("replications", 40, TERMINATING, clashes=("max_observations",)),
    Use("warmup_time", 200, STEADY, shapes=True),
    Use("warmup_time", 1.5, TERMINATING, shapes=True, clashes=("max_sim_time",)),
    Use("period_time", 256, STEADY, shapes=True),
    Use("min_sim_time", 1000, STEADY),
    Use("max_sim_time", 1e9, STEADY),
    Use("max_sim_time", 1.5, TERMINATING, shapes=True),
    Use("max_observations", 10**8),
    Use("max_time", 200),
    Use("audit", "full", FUNCTIONS, EXPERIMENTS[:-1], clashes=UNAUDITED),
    Use("audit", 0, FUNCTIONS, ("coverage",), clashes=UNAUDITED),
    Use("run_timeout", 200),
    Use("pace", "free", STEADY),
    Use("pattern", r"took (?P<x>\S+) ms", STEADY_PROGRAM, clashes=("trace",)),
    Use("trace", True, STEADY_PROGRAM),
    Use("level", ["x"], STEADY_PROGRAM, shapes=True, needs=("trace",)),
    Use("result_file", "out.csv", TERMINATING_PROGRAM),
    Use("own_folder", True, TERMINATING_PROGRAM),
    Use("quiet", True),
    Use("workers", 3),
    Use("overwrite", True),
    Use("allow_changes", True),
    Use("runs_csv", "runs.csv", TERMINATING),
    Use("progress", True),
]


def requests(base=Request):
    """By name, all those that mrip has."""
    found = {}
    for each in base.__subclasses__():
        if each.__module__.startswith("mrip.") and hasattr(each, "name"):
            found[each.name] = each
        found |= requests(each)
    return found


def takes(experiment, use):
    assert getattr(mrip, experiment)  # its request is imported on first use
    return (
        experiment in use.experiments and use.name not in requests()[experiment].arguments.refused
    )


@dataclass(frozen=True)
class Case:
    experiment: str
    kind: str
    statistics: tuple = ()
    uses: tuple = ()

    def __str__(self):
        names = [self.experiment, self.kind, *self.statistics, *self.options]
        return ",".join(names).replace(" ", "-")

    def __len__(self):
        return len(self.statistics) + len(self.uses)

    @property
    def options(self):
        return {use.name: use.value for use in self.uses}

    def adding(self, statistics, uses):
        needs = [name for use in uses for name in use.needs]
        statistics = [*self.statistics, *statistics, *(n for n in needs if n not in ROWS)]
        needed = [use for use in USES if use.name in needs and self.kind in use.kinds]
        uses = [*self.uses, *uses, *needed]
        return Case(
            self.experiment, self.kind, *(tuple(dict.fromkeys(x)) for x in (statistics, uses))
        )

    def is_valid(self):
        names = self.options.keys()
        if self.experiment in OF_ONE_ESTIMATE and len(self.statistics) > 1:
            return False
        if "pace" in names and len(self) > 1:  # nothing else could be checked against inline
            return False
        return len(names) == len(self.uses) and all(
            takes(self.experiment, use) and names.isdisjoint(use.clashes) for use in self.uses
        )


def meetings():
    """What some case must hold: one of these experiments, a kind, statistics and uses."""
    for experiment, kind in itertools.product(EXPERIMENTS, STATISTICS):
        for use in USES:
            if kind in use.kinds and takes(experiment, use):
                yield [experiment], kind, [], [use]
        statistics = STATISTICS[kind] if kind in FUNCTIONS else ()
        # A search ends in a selection, so one statistic of each sort is enough for it.
        for statistic in statistics[::2] if experiment == "search" else statistics:
            yield [experiment], kind, [statistic], []
    for use in USES:
        for kind in use.kinds if use.shapes else ():
            for statistic in STATISTICS[kind]:
                yield use.experiments, kind, [statistic], [use]


def cover():
    """Each meeting joins the case that it adds least to, or the smallest; failing that, a new one."""
    cases = []
    for experiments, kind, statistics, uses in meetings():
        choices = []
        for place, case in enumerate(cases):
            suits = case.experiment in experiments and case.kind == kind
            if suits and (grown := case.adding(statistics, uses)).is_valid():
                choices.append((len(grown) - len(case), len(case), place, grown))
        if choices:
            *_, place, cases[place] = min(choices)
        else:
            cases.append(Case(experiments[0], kind).adding(statistics, uses))
    return cases


def call_of(case):
    """The model, the experiment's own arguments, and the options."""
    estimates = list(case.statistics or ["x:mean"])
    workers = 2 if case.experiment == "run" else 1  # they are most of the cost
    options = {"estimate": estimates, "seed": 1, "workers": workers, "progress": False}
    if case.experiment not in CHOOSING and "abs_precision" not in case.options:
        options["precision"] = 0.3
    if case.kind.startswith("terminating") and not {"replications", "result_file"} & {
        *case.options
    }:
        options["terminating"] = True
    # Programs are too slow for an audit. A study's would be in the workers, on their own clock.
    unaudited = case.experiment == "coverage" or case.kind not in FUNCTIONS
    if unaudited and not {"replications", "audit"} & {*case.options}:
        options["min_observations"] = 1024 if case.kind.startswith("steady") else 8
    options |= case.options

    own = {"vary": {"scale": [1.0, 1.5]}}
    if case.experiment == "run":
        own = {}
    elif case.experiment in CHOOSING:
        own = {"over": own["vary"]} if case.experiment == "search" else own
        own |= {"maximise": estimates[0], "tolerance": 0.1}
    elif case.experiment == "coverage":
        own = {"truth": 1.0, "runs": 1, "processes": 1}

    if case.kind in FUNCTIONS:
        return getattr(pair_models, case.kind), own, options
    ends, scale = case.kind in TERMINATING_PROGRAM, "{scale}" if {"vary", "over"} & {*own} else 1
    return pair_models.program(options, ends=ends, scale=scale), own, options


def figures(outcome):
    """All that a seed should repeat, of an outcome that went well."""
    if isinstance(outcome, mrip.Coverage):
        assert outcome.complete and outcome.runs == 1 and not outcome.no_interval
        return outcome.mean, outcome.half_width, outcome.observations, outcome.not_converged
    if isinstance(outcome, mrip.Sweep):
        assert [point.error for point in outcome.points] == [None, None]
        return [figures(point.result) for point in outcome.points]
    assert outcome.status in ("converged", "complete"), outcome.warnings
    if isinstance(outcome, mrip.Selection):
        assert outcome.params == {"scale": 1.5}
    estimates = outcome["scale=1.5"] if isinstance(outcome, mrip.Comparison) else outcome.estimates
    assert estimates and all(each.low < each.high for each in estimates.values())
    rows = {key: (e.value, e.low, e.high, e.n, e.discarded) for key, e in estimates.items()}
    return outcome.status, outcome.observations, rows


@pytest.mark.parametrize(
    "case", [slow_case(case) if case.experiment in CHOOSING else case for case in cover()], ids=str
)
def test_workers_and_resuming_give_the_inline_answer(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv(
        "PYTEST_CURRENT_TEST"
    )  # a changed environment restarts the workers' template
    monkeypatch.setattr(constants, "AUDIT_SECONDS", math.inf)
    if case.experiment != "coverage":  # a short audit, which its workers would not know of
        monkeypatch.setattr(constants, "AUDIT_OBSERVATIONS", 2**12)
        monkeypatch.setattr(constants, "AUDIT_RUNS", 100)
    model, own, options = call_of(case)
    tables = []

    def launch(**options):
        outcome = getattr(mrip, case.experiment)(model, **own, **options)
        if "runs_csv" in options:
            tables.append((tmp_path / options["runs_csv"]).read_text())
            (tmp_path / options["runs_csv"]).unlink()
        return outcome

    to_replace = "saved.json" if "overwrite" in options else None
    inline = launch(**options, transport="inline", save=to_replace)
    first = launch(**options, transport="local", save="saved.json")
    not_in_file = {n: v for n, v in options.items() if not (ROWS[n].binds or ROWS[n].inherited)}
    resumed = launch(**not_in_file, transport="local", resume="saved.json")

    if "pace" not in options:
        assert figures(first) == figures(inline)
    assert figures(resumed) == figures(first)
    assert len(set(tables)) <= 1
    read = type(first).from_json(first.to_json())
    assert (read.to_json(), str(read)) == (first.to_json(), str(first))


def test_every_option_is_in_a_case_of_every_experiment_that_takes_it():
    assert ROWS.keys() == IN_EVERY_CASE | {use.name for use in USES}, "add a row to USES"
    cases = cover()
    assert all(case.is_valid() for case in cases)
    for experiment in EXPERIMENTS:
        met = {name for case in cases if case.experiment == experiment for name in case.options}
        missing = ROWS.keys() - IN_EVERY_CASE - met - set(requests()[experiment].arguments.refused)
        # Systems are compared by `auto` alone.
        assert missing <= (set() if experiment in OF_ONE_SYSTEM else {"method"}), experiment


def test_every_statistic_is_in_the_table():
    for kind in FUNCTIONS:
        found = {type(target.Target.parse(text).statistic) for text in STATISTICS[kind]}
        assert found == {*target.STATISTICS, Ratio}


def test_every_experiment_is_in_the_table():
    assert requests().keys() == set(EXPERIMENTS)


# Every argument acts on numbers, curves, groups and saved runs, or is refused.

OUTPUTS = {"number": "x", "curve": "x[1]", "group": "x[1]"}  # with one number of each
SCALES = [1.0, 1.5, 2.0]
SYSTEMS = {"vary": None, "systems": {"a": {"scale": 1.0}, "b": {"scale": 3.0}}}
GRID = {"vary": {"vary": {"scale": [1.0, 3.0]}}, "systems": SYSTEMS}
GRID["allowed"] = {"allowed": "scale < 2"}
INDEPENDENT = {"common_random_numbers": {"common_random_numbers": False}}
GOAL = {
    "maximise": {"maximise": "{x}:p75"},
    "minimise": {"maximise": None, "minimise": "{x}"},
    "tolerance": {"tolerance": 0.3},
    "subject_to": {"subject_to": "{x} <= 2.6 +- 0.1"},
}
# By experiment and argument, the keywords that give it another value than `usual_call` has.
OWN = {
    "run": {},
    "sweep": GRID,
    "compare": GRID
    | INDEPENDENT
    | {
        "baseline": {"baseline": "scale=1.5"},
        "all_pairs": {"all_pairs": True},
        "relative": {"relative": True},
        "group": {"group": "scale"},
    },
    "select": GRID | INDEPENDENT | GOAL,
    "search": GOAL
    | {
        "over": {"over": {"scale": (1.0, 3.0)}},
        "allowed": {"allowed": "scale < 1.3"},
        "points": {"points": 4},
        "start": {"start": {"scale": 1.25}},
    },
    "coverage": {
        "truth": {"truth": 1.0},
        "runs": {"runs": 3},
        "observations": {"observations": 30},
        "protocol": {"protocol": "drop-short"},
    },
}
ON_ANY_OUTPUT = {
    "precision": 0.01,
    "abs_precision": 0.1,
    "confidence": 0.8,
    "method": "independent",
    "min_observations": 300,
    "replications": 30,
    "max_observations": 40,
    "controls": True,
    "warmup": 1,
    "every": 1,
    "period": 2,
}


def usual_call(experiment, output):
    name = OUTPUTS[output]
    call = {"seed": 1, "progress": False, "transport": "inline", "workers": 1}
    if experiment in ("sweep", "compare", "select"):
        call["vary"] = {"scale": SCALES}
    if experiment in CHOOSING:
        call |= {"maximise": name, "tolerance": 0.1}
    if experiment == "search":
        call |= {"over": {"scale": (1.0, 2.0)}, "points": 3}
    if experiment == "coverage":
        call |= {"truth": 1.5, "runs": 12, "precision": 0.03, "estimate": name, "processes": 1}
    return call


def spelt_for(output, keywords):
    name = OUTPUTS[output]
    return {k: v.format(x=name) if isinstance(v, str) else v for k, v in keywords.items()}


def findings(outcome):
    """What it says, less the call, and less the time."""

    def without_incidentals(fields):
        return {k: v for k, v in fields.items() if k not in ("command", "elapsed")}

    return json.loads(outcome.to_json(), object_hook=without_incidentals)


def acts_or_is_refused(function, data, usual, changes):
    before = findings(function(data, **usual))
    for name, keywords in changes.items():
        try:
            after = findings(function(data, **usual | keywords))
        except mrip.UsageError as error:
            assert name in str(error), name
        else:
            assert after != before, name


@pytest.mark.slow
@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_argument_acts_or_is_refused(experiment, output, no_audit):
    changes = {name: spelt_for(output, each) for name, each in OWN[experiment].items()}
    changes |= {name: {name: value} for name, value in ON_ANY_OUTPUT.items()}
    model, usual = getattr(pair_models, output), usual_call(experiment, output)
    acts_or_is_refused(getattr(mrip, experiment), model, usual, changes)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["curve", "group"])
@pytest.mark.parametrize(
    ("experiment", "arguments"),
    [
        ("sweep", ["allowed"]),
        ("compare", ["relative", "all_pairs", "common_random_numbers"]),
        ("compare", ["relative", "baseline", "allowed"]),
        ("select", ["minimise", "subject_to", "common_random_numbers"]),
        ("search", ["subject_to", "allowed"]),
    ],
)
def test_arguments_together_on_workers_and_through_a_save(experiment, arguments, output, tmp_path):
    call = usual_call(experiment, output) | {"audit": 0}
    for name in arguments:
        call |= spelt_for(output, OWN[experiment][name])
    function, model, file = getattr(mrip, experiment), getattr(pair_models, output), tmp_path / "s"
    expected = function(model, **call)
    assert expected.converged
    for saving in {"save": file}, {"resume": file}:
        assert findings(function(model, **call | saving | {"transport": "local"})) == findings(
            expected
        )


def saved_runs(output):
    """A row for each run, or for each run and step."""
    rng, steps = np.random.default_rng(1), 3 if output == "curve" else 1
    shared = rng.uniform(1, 2, 100 * steps)
    frames = []
    for scale in SCALES:
        x = scale * shared + rng.normal(0, 0.1, len(shared))
        run, step = np.divmod(np.arange(len(x)), steps)
        columns = {"scale": scale, "run": run, "x": x, "y": x[::-1] ** 2}
        frames.append(pd.DataFrame(columns | ({"step": step} if steps > 1 else {})))
    reading = {"group": "scale", "by": "run", "terminating": True}
    return pd.concat(frames), reading | ({"curve": "step"} if steps > 1 else {})


@pytest.mark.parametrize("output", ["number", "curve"])
@pytest.mark.parametrize("experiment", ["compare", "analyse"])
def test_every_argument_acts_on_saved_runs_or_is_refused(experiment, output):
    changes = {name: {name: value} for name, value in ON_ANY_OUTPUT.items() if name != "warmup"}
    if experiment == "compare":
        changes |= {name: each for name, each in OWN["compare"].items() if name != "group"}
    else:
        changes["joint"] = {"joint": True}
    acts_or_is_refused(getattr(mrip, experiment), *saved_runs(output), changes)


def test_saved_runs_without_common_random_numbers_are_not_paired():
    table, reading = saved_runs("number")
    found = mrip.compare(table, **reading, common_random_numbers=False)["scale=1.5"]["x"]
    variances = table.groupby("scale").x.var() / 100
    assert found.method == "unpaired"
    assert found.variance == pytest.approx(variances[1.0] + variances[1.5], rel=0.1)


def test_every_argument_is_in_the_table():
    for experiment in EXPERIMENTS:
        parameters = inspect.signature(getattr(mrip, experiment)).parameters
        assert parameters.keys() - ROWS.keys() - {"model", "processes"} == OWN[experiment].keys()


def switches():
    for experiment in (*EXPERIMENTS, "analyse"):
        for name, each in inspect.signature(getattr(mrip, experiment)).parameters.items():
            if each.annotation in (bool, "bool", "bool | None"):
                yield experiment, name


@pytest.mark.parametrize(("experiment", "name"), list(switches()))
def test_a_switch_takes_no_text(experiment, name):
    data, usual = saved_runs("number")
    if experiment != "analyse":
        data, usual = pair_models.number, usual_call(experiment, "number")
    with pytest.raises(mrip.UsageError, match=f"{name} must be True or False, not 'False'"):
        getattr(mrip, experiment)(data, **usual | {name: "False"})


def test_a_switch_of_saved_runs_takes_no_text_but_numpy_s_truth_will_do():
    table, reading = saved_runs("number")
    with pytest.raises(mrip.UsageError, match="relative must be True or False"):
        mrip.compare(table, **reading, relative="no")
    assert mrip.analyse(table, **reading | {"terminating": 1}, joint=np.True_).joint is True


def test_a_method_is_for_numbers_and_a_curve_beside_them_says_so():
    def model(rep):
        return pair_models.curve(rep) | {"y": rep.rng.random()}

    options = usual_call("run", "curve") | {"method": "independent", "audit": 0}
    result = mrip.run(model, **options)
    assert result["y"].method == "independent"
    assert "so x:mean uses 'auto'" in "".join(result.warnings)
    with pytest.raises(mrip.UsageError, match=r"x is a curve.*method"):
        mrip.run(model, **options | {"method": {"x": "independent"}})


def test_arguments_that_overrule_others():
    call = usual_call("select", "number")
    with pytest.raises(mrip.UsageError, match="maximise or maximize, not both"):
        mrip.select(pair_models.number, **call, maximize="x:p75")
    call |= {"maximise": "scale", "subject_to": "x <= 2.6 +- 0.1", "audit": 0}
    assert "tolerance has no effect" in "".join(mrip.select(pair_models.number, **call).warnings)
    call = usual_call("run", "number") | {"pad": "zero", "audit": 0}
    assert "pad has no effect" in "".join(mrip.run(pair_models.number, **call).warnings)


@pytest.mark.parametrize("name", ["save", "resume", "runs_csv"])
def test_a_file_is_no_switch(name):
    with pytest.raises(mrip.UsageError, match=f"{name} must be a file's path, not True"):
        mrip.run(pair_models.number, **{name: True})


def test_an_option_of_a_model_is_no_misspelling_for_saved_runs():
    with pytest.raises(mrip.UsageError, match="seed is for a model that is run"):
        mrip.analyse([1.0, 2.0], seed=1)
