"""What a result says beside its figures is true, and nothing doubtful passes unmarked."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import QUIETLY, inline, said

import mrip
from mrip.results.gathering import of_systems
from mrip.results.provenance import Provenance, together
from mrip.results.rare_event import RareEvent


def day(rep, k=1):
    if k < 0:
        raise ValueError(f"need {-k} runs but have {10 + k}")
    return {"wait": rep.rng.normal(9 * k, k), "cost": rep.rng.normal(5, k)}


def titles(figure):
    return [axes.get_title("left").replace("\n", " ") for axes in figure.axes]


def test_errors_and_names_are_never_merged_into_ranges():
    swept = mrip.sweep(day, vary={"k": [-1, -2, 1]}, replications=5, **QUIETLY)
    assert "need 1 runs but have 9" in said(swept) and "need 2 runs but have 8" in said(swept)
    texts = {f"s{n}": [f"ward {n} wait: it needs about {10**n - 1} runs"] for n in (1, 5)}
    assert of_systems(texts) == [f"{name}: {text}" for name, (text,) in texts.items()]


def test_counts_are_merged_in_their_order_and_only_what_all_share_is_said_of_each():
    texts = {"a": ["it needs 116 runs"], "b": ["it needs 59 runs"], "c": []}
    assert of_systems(texts) == ["a and b: it needs 59 to 116 runs"]
    assert of_systems({"a": ["x"], "b": ["x"]}) == ["in each system, x"]


def test_a_warning_for_several_speaks_of_several():
    result = inline(lambda rep: dict(enumerate_names(rep.rng.lognormal(0, 2, 2))), replications=50)
    assert said(result).startswith("x0:mean and x1:mean: their intervals are doubtful")


def enumerate_names(values):
    return ((f"x{n}", value) for n, value in enumerate(values))


def test_a_shortfall_names_one_count():
    result = inline(lambda rep: rep.rng.exponential(), max_observations=100)
    assert result["value"].doubtful and result.warnings[0].count("about") == 1


def test_a_count_of_runs_is_not_faulted_for_a_precision():
    result = inline(lambda rep: rep.rng.normal(0.01, 9), replications=10**7, max_time=0.5)
    assert result.status == "max_time" and "precise" not in said(result)
    study = mrip.coverage(
        day, estimate="cost", truth=5, runs=5, replications=10, processes=1, **QUIETLY
    )
    assert "short of" not in str(study) and "not left to a stopping rule" in study.methods()


def test_an_estimate_without_an_interval_says_so():
    found = mrip.compare(
        day, vary={"k": [1, 2]}, estimate=["wait:p99", "cost"], replications=20, **QUIETLY
    )
    assert found.to_markdown().count("(no interval)") == 3 and "more runs" in said(found)
    assert "1 of the 2 had no interval" in found.methods()
    assert " no interval" in [each.get_text() for each in found.plot().legends[0].texts]


def test_a_doubtful_curve_or_number_is_marked_in_figures():
    def rare(rep, k=1):
        return {"c": k * rep.rng.lognormal(0, 2, 4), "x": rep.rng.lognormal(0, 2)}

    assert all("(doubtful)" in each for each in titles(inline(rare, replications=40).plot())[:2])
    for experiment in mrip.compare, mrip.sweep:
        found = experiment(rare, vary={"k": [1, 2]}, replications=40, **QUIETLY)
        assert "doubtful for k=1 and k=2" in titles(found.plot())[0]


def test_systems_with_one_label_are_all_drawn():
    def curve(rep, k):
        return {"c": rep.rng.normal(k, k, 4)}

    found = mrip.compare(curve, vary={"k": [1, 2, 3]}, replications=9, **QUIETLY)
    own, apart = found.plot(labels={"k=2": "A", "k=3": "A"}).axes
    assert [sum(line.get_label() == " A" for line in axes.lines) for axes in (own, apart)] == [2, 2]


def test_a_falling_curve_is_given_at_its_end():
    result = inline(lambda rep: {"well": [30, 20, rep.rng.normal(9, 0.1)]}, replications=30)
    assert (
        f"end {result['well'].value[2]:.3f} at 2" in str(result) and "end " in result.to_markdown()
    )


def test_an_array_that_is_infinite_in_one_system_leaves_no_empty_row():
    def ratio(rep, k):
        steps = rep.rng.normal(9, k, 4)
        return {"ratio": [1.0, *[np.inf if k > 1 else steps[0]] * 2], "other": steps[:3]}

    found = mrip.compare(ratio, vary={"k": [1, 2]}, replications=9, **QUIETLY)
    assert "ratio" in said(found) and "ratio" not in str(found) + found.to_markdown()


def test_a_failed_system_is_named_below_the_table():
    for experiment in mrip.compare, mrip.sweep:
        found = experiment(day, vary={"k": [1, 2, -1]}, replications=5, **QUIETLY)
        assert "The model failed for Broken." in found.to_markdown(labels={"k=-1": "Broken"})
        assert "failed for Broken. Each of the others" in found.methods(labels={"k=-1": "Broken"})


def test_with_no_gap_the_rivals_are_behind():
    found = mrip.select(day, vary={"k": [1, 2, 3]}, minimise="wait", max_observations=40, **QUIETLY)
    assert found.gap == 0 and found.contenders[1:] and "in contention" not in str(found)


def test_joint_intervals_hold_within_a_system():
    swept = mrip.sweep(day, vary={"k": [1, 2]}, joint=True, replications=5, **QUIETLY)
    assert "intervals of one system hold jointly" in swept.methods()


def test_the_share_of_the_warm_up():
    result = inline("mm1", params={"rho": 0.3}, warmup="crossings", max_observations=1000)
    estimate = replace(result["wait"], n=600, discarded=400)
    assert "took 40% of" in replace(result, estimates={"wait:mean": estimate}).methods()


def test_probes_have_finished_only_if_all_have():
    assert not together(
        [Provenance(probes_finished=each) for each in (True, False)]
    ).probes_finished


def test_libraries_that_only_the_workers_import_or_that_another_uses(sh):
    sh.write("m.py", "def day(rep):\n    import simpy\n    return rep.rng.random()\n")
    libraries = sh("mrip run m.py:day --replications 5 --json").json["provenance"]["libraries"]
    assert list(libraries) == ["simpy"]

    from ciw import Simulation

    result = inline(lambda rep: rep.rng.random() * bool(Simulation), replications=5)
    assert result.provenance.libraries["tqdm"] == sys.modules["tqdm"].__version__


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda found: found.report("r.pdf"), "ends in .html"),
        (lambda found: found.plot(["wait"]), "give estimates= or ax="),
        (lambda found: found.to_markdown({"wait": "Wait"}), "give labels="),
        (lambda found: found.to_markdown(["wait:p90"]), "name it in estimate="),
        (lambda found: found.from_json("found.json"), "takes the text of the file"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(mrip.UsageError, match=message):
        call(inline(day, replications=5))


def test_a_flag_that_has_taken_the_model_is_named(sh):
    assert "--markdown took 'mm1'" in sh("mrip run --markdown mm1", status=2).err


def test_the_paragraph_names_parameters_whose_values_it_cannot_give():
    params = {"rates": [1, 2], "share": 0.3, "file": "data/arrivals_on_weekdays.csv"}
    result = inline(lambda rep, **_: rep.rng.random(), params=params, replications=9)
    assert "with share=0.3 and given values of rates and file, was" in result.methods()


def test_the_paragraph_counts_both_tails_of_a_draw_as_events():
    result = inline(day, replications=9)
    events = [
        RareEvent("m.py:3", chance, {}, f"normal(0, 1) is very {side}", system, 0, "")
        for side, chance in (("low", 1e-4), ("high", 1e-6))
        for system in ("a", "b")
    ]
    assert "That found 2 rare events" in replace(result, rare_events=events).methods()


def test_draws_beyond_the_limit_of_sites_are_not_said_to_be_cleared(monkeypatch):
    def agents(rep, count):
        return 100 + sum(rep.stream(f"agent {each}").normal() for each in range(count))

    monkeypatch.setattr("mrip.worker.probes.mover.MOST_SITES", 3)
    monkeypatch.setattr("mrip.analyser.probing.search.MOST_SITES", 3)
    few, many = (inline(agents, params={"count": count}, audit=0) for count in (2, 4))
    assert "none was found." in few.methods() and "every draw" not in str(few.notes)
    assert "could not clear every draw" in many.methods() and "every draw" in str(many.notes)


def plant(rep, spare=0, price=1):
    return {"cost": rep.rng.normal(100 + spare, 10) + 20_000 * (rep.rng.random() < 1e-4)}


SPARES = {"vary": {"spare": [0, 1]}, **QUIETLY}


@pytest.mark.parametrize("experiment", ["run", "sweep", "compare"])
def test_a_paper_is_told_of_an_event_that_the_runs_lack(experiment):
    options = (QUIETLY if experiment == "run" else SPARES) | {"replications": 40, "probe": True}
    found = getattr(mrip, experiment)(plant, **options)
    assert "may be far off" in found.methods() and "may be far off" in found.to_markdown()


def test_an_awaited_event_counts_in_the_runs_needed():
    result = inline(plant, max_observations=200)
    assert result["cost"].needed == pytest.approx(10 / result.rare_events[0].chance, abs=1)


def test_a_table_says_that_runs_were_forced():
    result = inline(plant, importance_sampling=True, audit=0)
    assert "importance sampling" in result.to_markdown()
    assert "far off" not in result.to_markdown() + result.methods()


def test_a_warning_says_why_an_event_is_not_forced():
    options = {"estimate": ["cost", "cost:p90"], "max_observations": 400}
    assert "importance sampling serves only" in said(
        inline(plant, importance_sampling=True, **options)
    )


def test_a_gap_without_a_bound_is_not_said_to_have_one():
    found = mrip.select(plant, minimise="cost", max_observations=200, probe=True, **SPARES)
    assert found.gap == np.inf and "Hsu" not in found.methods() and "no bound" in found.methods()
    legend = found.plot().legends[0]
    assert "leader, in doubt" in [each.get_text().strip() for each in legend.get_texts()]


@pytest.mark.parametrize(
    ("experiment", "options"),
    [
        ("sweep", {}),
        ("compare", {"abs_precision": 5}),
        ("select", {"minimise": "cost", "tolerance": 5}),
    ],
)
def test_the_paragraph_has_the_parameters_that_systems_share(experiment, options):
    found = getattr(mrip, experiment)(
        plant, params={"price": 7}, probe=False, audit=0, **SPARES | options
    )
    assert "price=7" in found.methods()


def test_the_paragraph_says_when_the_seed_does_not_reproduce_it(tmp_path):
    options = {"params": {"rho": 0.5}, "audit": 0}
    first = inline("mm1", workers=1, save=tmp_path / "s", **options)
    resumed = inline("mm1", workers=3, precision=0.02, resume=tmp_path / "s", **options)
    assert "timing" in resumed.methods() and "timing" not in first.methods()


def test_a_shortfall_that_a_bound_shortens_names_one_count():
    result = inline(lambda rep: rep.index == 7, abs_precision=0.015, max_observations=100)
    (warning,) = [each for each in result.warnings if "more runs are needed" in each]
    assert "needs about" not in warning


def test_a_point_of_a_curve_is_said_to_have_the_curves_band():
    result = inline(lambda rep: {"walk": rep.rng.normal(size=5).cumsum()}, replications=30)
    assert "band that holds for the whole curve" in result.to_markdown("walk[2]")


def test_no_interval_is_described_that_was_not_made():
    result = inline(lambda rep: rep.rng.random(), estimate="value:p99", replications=20)
    assert "order statistics" not in result.methods()


def test_a_terminal_of_ipython_gets_the_printed_form():
    result, shown = inline(day, replications=9), []
    result._repr_pretty_(SimpleNamespace(text=shown.append), False)
    assert shown == [str(result)]


def test_a_path_in_place_of_estimates(tmp_path):
    with pytest.raises(mrip.UsageError, match="comes back as text"):
        inline(day, replications=9).to_markdown(tmp_path / "table.md")
