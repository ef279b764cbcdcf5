"""What tools and people write is ordinary: closing rows, units, agents, and further sheets."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import noted, said

import mrip

X = np.random.default_rng(3).normal(140, 9, 40).round(1)


@pytest.fixture
def read(tmp_path):
    def analyse(lines, name="f.csv", **options):
        (tmp_path / name).write_text("".join(f"{line}\n" for line in lines))
        return mrip.analyse(tmp_path / name, terminating=True, **options)

    return analyse


def means(result):
    return {key.removesuffix(":mean"): each.value for key, each in result.items()}


@pytest.mark.parametrize("scenarios", [1, 2])
def test_jaamsim_closes_each_scenario_with_a_mean_and_a_half_width(read, scenarios):
    lines = ["Scenario\tReplication\t[Exit].NumberProcessed\t\t[Queue].Length\t"]
    for scenario in range(1, scenarios + 1):
        lines += [f"{scenario}\t{n}\t{scenario * x}\t\t{x / 7}\t" for n, x in enumerate(X, 1)]
        lines.append(f"{scenario}\t\t{scenario * X.mean()}\t0.6\t{X.mean() / 7}\t0.1")
    result = read(lines, "f.dat")
    expected = [X.mean(), X.mean() / 7, 2 * X.mean(), X.mean() / 7][: 2 * scenarios]
    assert list(means(result).values()) == pytest.approx(expected)
    assert result.observations == 40 * scenarios and "summary" in said(result)


@pytest.mark.parametrize(
    "closing",
    [
        ["Total,5600"],
        ["Mean,140"],
        ["count,40", "25%,130", "max,160"],
        ["", "Average:,140", "Std dev,9", "n,40"],
        ["Sum"],
    ],
    ids=str,
)
def test_a_closing_summary_is_dropped_with_a_warning(read, closing):
    result = read(["run,made", *(f"{n},{x}" for n, x in enumerate(X)), *closing])
    assert means(result) == {"made": pytest.approx(X.mean())} and result.observations == 40
    assert f"line {42 + (not closing[0])}" in said(result) and "summary" in said(result)


def test_data_after_a_summary_are_never_dropped(read):
    rows = [f"{n},{x}" for n, x in enumerate(X)]
    with pytest.raises(mrip.UsageError, match=r"line 39.*summary"):
        read(["run,made", *rows[:37], "Total,5000", *rows[37:]])
    labelled = [f"{'ab'[n // 38]},{x}" for n, x in enumerate(X)]
    with pytest.raises(mrip.UsageError, match=r"line 40.*summary"):
        read(["ward,made", *labelled[:38], "Mean,140", *labelled[38:]])
    with pytest.raises(mrip.UsageError, match=r"line 40.*summary"):
        read(["policy,made", *labelled[:38], "max,140", "max,141"])


def test_blank_columns_are_no_estimates(read):
    assert list(means(read(["run,made,,", *(f"{n},{x},," for n, x in enumerate(X))]))) == ["made"]


def test_flow_monitor_times(read):
    packets = np.random.default_rng(1).integers(80, 120, 40)
    delays = (packets * X * 1e5).round(-4)
    pairs = enumerate(zip(delays, packets, strict=True))
    flows = [f'<Flow flowId="{n}" delaySum="+{d:g}ns" rxPackets="{p}"/>' for n, (d, p) in pairs]
    lines = ["<FlowMonitor><FlowStats>", *flows, "</FlowStats></FlowMonitor>"]
    result = read(lines, "f.xml", estimate="delaySum:/rxPackets")
    assert result["delaySum:/rxPackets"].value == pytest.approx(delays.sum() / packets.sum(), 1e-5)
    assert "delaySum is in ns" in noted(result)


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        ("{} ms", "ms"),
        ("{}kg", "kg"),
        ("{}%", "%"),
        ("${}", "$"),
        ("{} €", "€"),
        ("{}Mbps", "Mbps"),
    ],
)
@pytest.mark.parametrize("decimal", ".,")
def test_one_unit_throughout_is_read_and_named(read, form, unit, decimal):
    cells = [form.format(x).replace(".", decimal) for x in X]
    result = read(["run;y", *(f"{n};{cell}" for n, cell in enumerate(cells))])
    assert means(result) == {"y": pytest.approx(X.mean())} and f"y is in {unit}." in noted(result)


def test_mixed_times_are_converted_and_other_mixtures_refused(read):
    def table(*last):
        return ["run,y", *(f"{n},{x}" for n, x in enumerate([*(f"{x} s" for x in X), *last]))]

    assert read(table("2 minutes", "500ms", "0", "1 h", "2e6 μs"))["y"].value == pytest.approx(
        (X.sum() + 3722.5) / 45
    )
    for cell in "2 kg", "17", "3 m":
        with pytest.raises(mrip.UsageError, match=f"f.csv, line 42, column 'y': '{cell}'.* in s"):
            read(table(cell))
    with pytest.raises(mrip.UsageError, match="decimals or thousands"):
        read(["run;y", *(f"{n};1,{100 + n} ms" for n in range(9))])


def test_files_must_agree_on_the_unit():
    frames = [pd.DataFrame({"y": [f"{x + k}{u}" for x in X]}) for k, u in enumerate(["ms", "s"])]
    with pytest.raises(mrip.UsageError, match=r"y is in s.*in ms"):
        mrip.compare(frames, terminating=True, estimate="y")


def agents():
    rng = np.random.default_rng(1)
    rows = [
        (r, s, a, rng.poisson(s + 1)) for r in range(30) for s in range(6) for a in range(7 - s)
    ]
    return pd.DataFrame(rows, columns=["RunId", "Step", "AgentID", "wealth"])


def test_agents_by_step_are_averaged_if_they_are_pooled():
    frame, options = agents(), {"by": "RunId", "curve": "Step", "estimate": "wealth"}
    by_run = frame.groupby(["RunId", "Step"]).wealth.mean().reset_index()
    curve = mrip.analyse(frame, pool="AgentID", **options)["wealth"]
    expected = mrip.analyse(by_run, **options)["wealth"]
    assert curve.value == pytest.approx(expected.value) and curve.high == pytest.approx(
        expected.high
    )
    with pytest.raises(mrip.UsageError, match="--pool"):
        mrip.analyse(frame.sample(frac=1, random_state=1).drop(columns="AgentID"), **options)


def test_a_curve_over_dates_counts_days(tmp_path):
    days = pd.date_range("2024-01-01", periods=4, freq="7D")
    frame = pd.DataFrame({"run": np.repeat(range(10), 4), "date": np.tile(days, 10), "y": X})
    frame.to_csv(tmp_path / "f.csv", index=False)
    result = mrip.analyse(tmp_path / "f.csv", by="run", curve="date")
    assert result["y"].x.tolist() == [0, 7, 14, 21] and "days from 2024-01-01" in noted(result)


def test_two_runs_give_a_curve_with_its_own_digits_and_no_band():
    steps, rng = np.arange(500), np.random.default_rng(1)
    sheep = [400 + 300 * np.sin(steps / 40 + run) + rng.normal(0, 20, 500) for run in (1, 2)]
    frame = pd.DataFrame(
        {"run": np.repeat([1, 2], 500), "step": [*steps] * 2, "y": np.ravel(sheep)}
    )
    result = mrip.analyse(frame, by="run", curve="step")
    shown = float(str(result).splitlines()[1].split()[2])
    assert shown == pytest.approx(np.mean(sheep, axis=0).max(), rel=0.005)
    assert np.isnan(result["y"].high).all() and "more runs" in said(result)
    assert (
        str(mrip.analyse([9740.0, -8260.0], terminating=True)).splitlines()[1].split()[1] == "740"
    )


@pytest.mark.parametrize("first", ["hidden", "veryHidden", "cover"])
def test_a_workbook_s_data_may_follow_a_hidden_sheet_or_a_cover(tmp_path, first):
    book = openpyxl.Workbook()
    if first == "cover":
        for row in ["Study of the ward"], ["Version", 2], ["Replications", 40]:
            book.active.append(row)
    else:
        book.active.sheet_state = first
        for row in ["made"], *([100 * x] for x in X):
            book.active.append(row)
    sheet = book.create_sheet("Results")
    for row in ["made"], *([x] for x in X):
        sheet.append(row)
    book.active = 1
    book.save(tmp_path / "f.xlsx")
    result = mrip.analyse(tmp_path / "f.xlsx", terminating=True)
    assert result["made"].value == pytest.approx(X.mean()) and "'Results' was read" in said(result)


@pytest.mark.parametrize("place", [0, 9])
def test_a_summary_above_or_among_the_runs_is_refused(read, place):
    rows = [f"{n},{x}" for n, x in enumerate(X)]
    with pytest.raises(mrip.UsageError, match=f"line {place + 2}.*summary"):
        read(["run,made", *rows[:place], "Mean,140", *rows[place:]])


@pytest.mark.parametrize("closing", [["", f"{X.mean():.1f}", "9.1"], [f"{X.mean():.4f}", "9.1"]])
def test_a_mean_without_a_label_shows_by_a_blank_row_or_by_its_digits(read, closing):
    with pytest.raises(mrip.UsageError, match="is the mean of the rows above"):
        read(["made", *X, *closing])
    assert read(["made", *X, f"{X.mean():.1f}"]).observations == 41


def test_run_numbers_that_start_again_are_told(read):
    result = read(["run,made", *(f"{n % 20},{x}" for n, x in enumerate(X))])
    assert "run starts again" in said(result)


def test_a_group_that_is_named_only_in_its_first_row_is_refused(read):
    rows = [f"{'' if n % 20 else 'AB'[n // 20]},{x}" for n, x in enumerate(X)]
    with pytest.raises(
        mrip.UsageError, match=r"ward has a value only in the first row.*fill it in"
    ):
        read(["ward,made", *rows], group="ward")


@pytest.mark.parametrize("role", ["curve", "time"])
@pytest.mark.parametrize("day", ["{}/01/2024", "Day {}"])
def test_steps_that_cannot_be_read_name_their_line(read, role, day):
    rows = [f"{n // 4},{day.format(n % 4 + 1)},{x}" for n, x in enumerate(X)]
    with pytest.raises(mrip.UsageError, match=r"f\.csv, line 2.*column 'day'"):
        read(["run,day,made", *rows], by="run", **{role: "day"})


@pytest.mark.parametrize("name", ["AgentID", "id_number"])
def test_the_numbers_of_agents_are_no_output(name):
    numbers = np.tile(np.random.default_rng(1).permutation(20), 2)
    frame = pd.DataFrame({"run": np.repeat([1, 2], 20), name: numbers, "made": X})
    assert list(means(mrip.analyse(frame, terminating=True))) == ["made"]


def test_a_note_says_how_two_fields_of_a_time_were_read(read):
    assert "h:mm" in noted(read(["wait", *(f"{int(x) % 7}:{int(x) % 60:02}" for x in X)]))


@pytest.mark.parametrize("function", [mrip.analyse, mrip.compare])
def test_python_shows_the_warnings_as_it_does_for_a_model(capsys, function):
    frame = pd.DataFrame({"s": ["a", "b"] * 20, "made": X, "remark": "none"})
    function(frame, group="s", terminating=True)
    assert "warning: left out as not numbers: remark" in capsys.readouterr().err
    assert "progress" not in function(frame, group="s", terminating=True, progress=False).command
    assert not capsys.readouterr().err


@pytest.mark.parametrize("last", ["40,,150", "rerun1,41,150", ",,150"])
def test_a_row_that_only_lacks_its_number_is_never_dropped(read, last):
    lines = ["run,bed_id,made", *(f"{n},{n},{x}" for n, x in enumerate(X)), last]
    with pytest.raises(mrip.UsageError, match="line 42"):
        read(lines)


def test_a_frame_that_ends_in_its_mean_is_refused():
    frame = pd.DataFrame({"run": [*map(str, range(40)), "mean"], "made": [*X, X.mean()]})
    with pytest.raises(mrip.UsageError, match="'mean' in 'run' starts a summary row"):
        mrip.analyse(frame, terminating=True)


def test_one_column_of_numbers_with_units(read):
    cells = [f"{x} ms" if x < 145 else f"{x / 1000:.4f} s" for x in X]
    assert means(read(["latency", *cells])) == {"latency": pytest.approx(X.mean())}


def test_rows_of_units_must_agree_too(tmp_path):
    for unit in "ms", "s":
        (tmp_path / f"{unit}.csv").write_text(f"y\n({unit})\n" + "".join(f"{x}\n" for x in X))
    with pytest.raises(mrip.UsageError, match=r"y is in s.*in ms"):
        mrip.compare([tmp_path / "ms.csv", tmp_path / "s.csv"], terminating=True)


@pytest.mark.parametrize("labels", [["1 day", "1 week"], ["4G", "5G"], ["1:10", "1:20"]], ids=str)
def test_a_few_labels_that_look_like_amounts_stay_labels(read, labels):
    kinds = np.random.default_rng(1).choice(labels, 40)
    assert list(means(read(["k,y", *(f"{k},{x}" for k, x in zip(kinds, X, strict=True))]))) == ["y"]


def test_a_time_zone_is_taken_off():
    rows = ["2025-01-01T10:00:00+02:00,1", "2025-01-01T09:00:00Z,5", "2025-01-01T10:30:00-01:30,0"]
    frame = pd.DataFrame([row.split(",") for row in rows], columns=["t", "q"])
    assert mrip.analyse(frame, time="t", estimate="q", warmup=0)["q"].value == pytest.approx(4)


@pytest.mark.parametrize("order", [1, -1])
def test_a_sheet_of_parameters_gives_way_to_even_a_few_runs(tmp_path, order):
    runs = [["run", "made"], *([n, x] for n, x in enumerate(X[:4]))]
    parameters = [
        [name, 10 + n] for n, name in enumerate(["beds", "nurses", "days", "a", "b", "c"])
    ]
    book = openpyxl.Workbook()
    for rows in [runs, parameters][::order]:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "f.xlsx")
    assert mrip.analyse(tmp_path / "f.xlsx", terminating=True).observations == 4
