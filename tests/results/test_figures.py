"""Figures fit a page, and hide nothing."""

import functools

import numpy as np
import pytest
from helpers import QUIETLY, inline
from matplotlib.figure import Figure

import mrip
from mrip.results.charts import STYLES

LONG = "04a_treatment_wait_for_a_cubicle(non_trauma)"


def model(rep, k=0, outputs=1):
    return {f"{LONG}{n}": rep.rng.normal(9 + k, 1 + k) for n in range(outputs)}


def curve(rep, k=0):
    return {"sick": rep.rng.normal(k, 1 + k, 9).cumsum()}


@functools.cache
def compared(systems, outputs):
    vary, params = {"k": range(systems)}, {"outputs": outputs}
    return mrip.compare(model, vary=vary, params=params, replications=10, **QUIETLY)


CASES = {
    "16 outputs": lambda: inline(model, params={"outputs": 16}, replications=30),
    "2 systems": lambda: compared(2, 1),
    "10 systems": lambda: compared(10, 16),
    "10 curves": lambda: mrip.compare(curve, vary={"k": range(10)}, replications=10, **QUIETLY),
    "a sweep": lambda: mrip.sweep(curve, vary={"k": range(12)}, replications=10, **QUIETLY),
    "a selection": lambda: mrip.select(model, vary={"k": range(30)}, minimise=f"{LONG}0", max_observations=200, **QUIETLY),
}  # fmt: skip


def title_of(axes):
    return max((axes.get_title(side) for side in ("left", "center")), key=len).replace("\n", "")


@pytest.mark.parametrize("name", CASES)
def test_it_fits_a_page_and_nothing_is_cut_or_covered(name):
    figure = CASES[name]().plot()
    figure.draw_without_rendering()
    width, height = figure.get_size_inches()
    assert width <= 7 and height <= 9.5
    for axes in figure.axes:
        box = axes.get_tightbbox()
        assert figure.bbox.padded(2).contains(*box.min) and figure.bbox.padded(2).contains(*box.max)
        assert not any(each.get_window_extent().overlaps(axes.bbox) for each in figure.legends)
        assert not axes.get_legend() and "…" not in title_of(axes)
        assert axes._left_title.get_window_extent().width <= axes.bbox.width + 4


def test_it_says_what_it_left_out_unless_that_is_asked_for():
    found = compared(10, 16)
    figure = found.plot()
    assert f"Not drawn: {LONG}{len(figure.axes)}," in figure.texts[0].get_text().replace("\n", "")
    every = found.plot(estimates=list(found["k=1"])[::-1])
    assert not every.texts and [title_of(each) for each in every.axes][::15] == [
        f"{LONG}15",
        f"{LONG}0",
    ]


def test_systems_differ_in_more_than_colour():
    assert len({each.marker for each in STYLES}) == len({each.dashes for each in STYLES}) == 10
    own, apart = CASES["10 curves"]().plot().axes
    looks = [
        {line.get_label(): line.get_marker() for line in axes.lines if line.get_label()[0] != "_"}
        for axes in (own, apart)
    ]
    assert len(set(looks[0].values())) == 10 and looks[1].items() < looks[0].items()


def test_a_panel_goes_into_the_users_own_figure(tmp_path):
    found, figure = compared(10, 16), Figure()
    left, right = figure.subplots(1, 2)
    labels = {f"{LONG}3": "Wait $", "k=0": "now", "k": "K"}
    assert found.plot(tmp_path / "f.pdf", [f"{LONG}3"], labels, ax=right) is figure
    assert not left.lines and (title_of(right), right.get_xlabel()) == (
        "Wait $",
        "difference from now",
    )
    assert right.get_yticklabels()[0].get_text() == "K=1"
    assert list(right.lines[0].get_xdata()) == [each[f"{LONG}3"].value for each in found.values()]
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(mrip.UsageError, match="16 estimates for 2 axes"):
        found.plot(ax=[left, right])
    with pytest.raises(mrip.UsageError, match="not a Figure"):
        found.plot(ax=figure)


def test_its_legend_covers_no_data_there():
    axes = Figure(figsize=(5, 3)).subplots()
    CASES["10 curves"]().plot(ax=axes).draw_without_rendering()
    tops = [axes.transData.transform(line.get_xydata())[:, 1].max() for line in axes.lines]
    assert np.max(tops) < axes.get_legend().get_window_extent().y0


def test_a_doubtful_interval_is_hollow():
    def skewed(rep, k):
        return k * rep.rng.lognormal(0, 1.5) + rep.rng.normal()

    found = mrip.compare(skewed, vary={"k": [0, 1]}, replications=50, **QUIETLY)
    assert found["k=1"]["value"].doubtful and not compared(2, 1).plot().legends
    assert [text.get_text().strip() for text in found.plot().legends[0].texts] == ["doubtful"]


def test_a_report_has_the_tables_the_figures_and_the_paragraph(tmp_path):
    found = compared(2, 1)
    found.report(tmp_path / "r.html", labels={f"{LONG}0": "Wait"})
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert ">Wait</td>" in page and '<img alt="Wait"' in page and "stopping rule" in page
    assert all(note in page for note in found.notes)
