"""A format that states its columns' types is believed, and the same rows give the same answer."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import noted, said
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mrip

HOURS = np.random.default_rng(1).exponential(10, 60)
FORMATS = ("frame", "csv", "parquet", "xlsx")


def means(result):
    return {key.removesuffix(":mean"): each.value for key, each in result.items()}


def stored(frame, form, folder):
    if form == "frame":
        return frame
    path = folder / f"f.{form}"
    getattr(frame, "to_excel" if form == "xlsx" else f"to_{form}")(path, index=False)
    return path


def read(data, **options):
    return mrip.analyse(data, **{"terminating": True} | options)


LABELS = [["a", "b"], ["06", "US", "08"], ["x, y", 'the "new"', "é"], [2, 10], [0.5, 2.25]]
OUTPUTS = {
    "wait": lambda rng, n: rng.exponential(size=n),
    "served": lambda rng, n: rng.poisson(40, n),
    "loss (€)": lambda rng, n: rng.normal(0, 1e6, n).round(2),
    "late": lambda rng, n: rng.random(n) < 0.4,
    "gappy": lambda rng, n: np.where(rng.random(n) < 0.2, np.nan, rng.random(n) / 1e9),
    "stay": lambda rng, n: pd.to_timedelta(rng.integers(1, 300_000, n), unit="s"),
    "remark": lambda rng, n: [f"note {x:.3f}" for x in rng.random(n)],
}


@settings(max_examples=25, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(LABELS),
    st.lists(st.sampled_from(list(OUTPUTS)[1:]), unique=True),
    st.sampled_from(["group", "where", "by", "compare"]),
    st.integers(12, 30),
    st.integers(0, 99),
)
def test_the_same_rows_give_the_same_answer(tmp_path, labels, outputs, role, runs, seed):
    rng, rows = np.random.default_rng(seed), runs * len(labels)
    frame = pd.DataFrame({"site": np.repeat(labels, runs)})
    for name in ["wait", *outputs]:
        frame[name] = OUTPUTS[name](rng, rows)
    function = mrip.compare if role == "compare" else mrip.analyse
    options = {"where": {"site": labels[1]}} if role == "where" else {"group": "site"}
    options = {"by": "site"} if role == "by" else options
    answers = []
    for form in FORMATS:
        source = stored(frame, form, tmp_path)
        if form == "xlsx" and "stay" in outputs:
            show_as_duration(source, list(frame).index("stay"))
        found = function(source, terminating=True, **options).to_frame()
        answers.append(found[["estimate", "value", "low", "high", "n"]])
    assert {"wait", *outputs} - {"remark"} == {
        key.split(":")[0].split("[")[0] for key in answers[0].estimate
    }
    for other in answers[1:]:
        pd.testing.assert_frame_equal(other, answers[0], rtol=1e-9, atol=0)


def show_as_duration(path, column):
    """pandas writes durations as plain numbers of days."""
    book = openpyxl.load_workbook(path)
    for row in book.active.iter_rows(min_row=2):
        row[column].number_format = "[h]:mm:ss"
    book.save(path)


@pytest.mark.parametrize("shown", ["h:mm", "[h]:mm:ss", "mm:ss", "[mm]:ss.0", "h:mm:ss AM/PM"])
@pytest.mark.parametrize("epoch", [1900, 1904])
def test_a_duration_in_a_workbook_may_last_days(tmp_path, shown, epoch):
    book, hours = openpyxl.Workbook(), [*HOURS, 60.5 * 24, -3]
    book.epoch = datetime.datetime(1904, 1, 1) if epoch == 1904 else book.epoch
    book.active.append(["stay", "left on"])
    for row, stay in enumerate(hours, 2):
        book.active.append(
            [stay / 24, datetime.datetime(2025, 1, 1, 0, row - 2 if row < 60 else 59)]
        )
        book.active.cell(row, 1).number_format = shown
    book.save(tmp_path / "f.xlsx")
    result = read(tmp_path / "f.xlsx")
    assert means(result) == {"stay": pytest.approx(3600 * np.mean(hours))}
    assert "stay is in seconds" in noted(result)


def test_times_of_day_that_rise_are_a_clock_and_no_durations(tmp_path):
    starts = [datetime.time(8 + n // 60, n % 60) for n in (np.arange(60) ** 1.5).astype(int)]
    frame = pd.DataFrame({"start": starts, "wait": HOURS})
    for form in FORMATS:
        assert list(means(read(stored(frame, form, tmp_path)))) == ["wait"]


@pytest.mark.parametrize("form", ["frame", "parquet", "xlsx"])
def test_text_stays_text_unless_it_is_named(tmp_path, form):
    codes = np.random.default_rng(2).integers(10_000, 99_999, 60)
    source = stored(pd.DataFrame({"zip": codes.astype(str), "wait": HOURS}), form, tmp_path)
    result = read(source)
    assert list(means(result)) == ["wait"] and "stored as text: zip" in said(result)
    assert read(source, estimate="zip")["zip"].value == pytest.approx(codes.mean())


@pytest.mark.parametrize("form", ["frame", "parquet"])
@pytest.mark.parametrize("cell", [[1, 2], np.arange(3), {"a": 1}, [], [5]], ids=str)
def test_a_column_of_lists_is_passed_over(tmp_path, form, cell):
    source = stored(pd.DataFrame({"route": [None] + [cell] * 59, "wait": HOURS}), form, tmp_path)
    assert means(read(source)) == {"wait": pytest.approx(HOURS.mean())}
    for option in "estimate", "group":
        with pytest.raises(mrip.UsageError, match=r"'route' holds lists"):
            read(source, **{option: "route"})


def test_the_index_that_pandas_stores_is_no_output(tmp_path):
    frame = pd.DataFrame({"wait": HOURS}).sample(frac=1, random_state=1)
    for indexed in frame, frame.rename_axis("patient"):
        indexed.to_parquet(tmp_path / "f.parquet")
        assert list(means(read(tmp_path / "f.parquet"))) == ["wait"]


def test_seeds_too_long_for_a_float_stay_apart(tmp_path):
    frame = pd.DataFrame({"seed": np.repeat(2**62 + np.arange(20), 3), "wait": HOURS})
    for form in "frame", "csv", "parquet":
        assert read(stored(frame, form, tmp_path), by="seed").observations == 20


@pytest.mark.parametrize("partitions", [["tills", "run"], ["tills"]])
def test_a_partitioned_folder_keeps_its_partition_columns(tmp_path, partitions):
    tills = np.repeat([2, 3], 200)
    waits = np.random.default_rng(1).exponential(16 - 5.0 * tills)
    frame = pd.DataFrame({"tills": tills, "run": np.arange(400) // 20 % 10, "wait": waits})
    frame.to_parquet(tmp_path / "all", partition_cols=partitions)
    expected = read(frame)
    assert list(means(expected)) == ["wait[tills=2]", "wait[tills=3]"]
    for data in tmp_path / "all", sorted((tmp_path / "all").rglob("*.parquet")):
        assert means(read(data)) == pytest.approx(means(expected))
        assert mrip.compare(data, group="tills", terminating=True).observations == 20
    (tmp_path / "all" / "tills=2" / "broken.parquet").write_text("x")
    with pytest.raises(mrip.UsageError, match=r"broken\.parquet"):
        read(tmp_path / "all")


@pytest.mark.parametrize("form", FORMATS)
def test_a_no_break_space_makes_no_group_of_its_own(tmp_path, form):
    wards = ["ward\N{NO-BREAK SPACE}A", "ward A", "ward A\N{NO-BREAK SPACE}"] * 10 + ["ward B"] * 30
    source = stored(pd.DataFrame({"ward": wards, "wait": HOURS}), form, tmp_path)
    expected = {"wait[ward A]": HOURS[:30].mean(), "wait[ward B]": HOURS[30:].mean()}
    assert means(read(source, group="ward")) == pytest.approx(expected)
    assert read(source, where={"ward": wards[0]}).observations == 30


def test_partitions_are_read_in_the_order_of_their_numbers(tmp_path):
    frame = pd.DataFrame({"day": np.repeat(range(1, 13), 5), "t": np.arange(60.0), "q": HOURS})
    frame.to_parquet(tmp_path / "all", partition_cols=["day"])
    options = {"pool": "day", "time": "t", "estimate": "q", "warmup": 0}
    assert mrip.analyse(tmp_path / "all", **options)["q"] == mrip.analyse(frame, **options)["q"]


def test_an_accent_is_one_label_however_it_is_encoded():
    frame = pd.DataFrame({"ward": ["caf\xe9", "cafe\u0301"] * 30, "wait": HOURS})
    assert list(means(read(frame, group="ward"))) == ["wait"]


def test_partitions_may_differ_in_their_columns_and_lie_beside_other_files(tmp_path):
    parts = {1: {"y": np.arange(30) % 7}, 2: {"y": HOURS[:30], "extra": HOURS[30:]}}
    for number, columns in parts.items():
        (tmp_path / f"k={number}").mkdir()
        pd.DataFrame(columns).to_parquet(tmp_path / f"k={number}" / "part.parquet")
    (tmp_path / "README.md").write_text("x")
    found = means(read(tmp_path, where={"k": 2}))
    assert found == pytest.approx({"y": HOURS[:30].mean(), "extra": HOURS[30:].mean()})


def test_a_folder_of_tables_may_have_a_subfolder_named_like_a_partition(tmp_path):
    (tmp_path / "plots_n=2").mkdir()
    pd.DataFrame({"wait": HOURS}).to_csv(tmp_path / "f.csv", index=False)
    assert read(tmp_path).observations == 60


def test_a_column_of_a_workbook_that_begins_late_is_no_text(tmp_path):
    frame = pd.DataFrame(
        {"y": np.random.default_rng(1).random(1060), "late": [None] * 1000 + [*HOURS]}
    )
    frame.loc[:, "late"] = frame.late.astype(float)
    assert "late" in means(read(stored(frame, "xlsx", tmp_path)))
