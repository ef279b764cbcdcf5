"""The layouts that real tools write are read, or refused, but never misread."""

import numpy as np
import pandas
import pytest
from helpers import noted, said

import mrip

RNG = np.random.default_rng(2)
X = RNG.normal(50, 2, 60).round(2)
ROWS = "".join(f"{number},{x}\n" for number, x in enumerate(X, 1))
LEVEL = np.tile([0.0, 10.0], 2000)
HELD = RNG.exponential(np.where(LEVEL == 0, 9.0, 1.0))
STARTS = HELD.cumsum() - HELD


@pytest.fixture
def read(tmp_path):
    def analyse(text, name="f.csv", **options):
        (tmp_path / name).write_text(text)
        return mrip.analyse(tmp_path / name, **options)

    return analyse


def means(result):
    return {key.removesuffix(":mean"): each.value for key, each in result.items()}


def lines(*columns, form="{},{}"):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def quoted(*cells):
    return ",".join(f'"{cell}"' for cell in cells) + "\n"


READ = {
    "an empty first value": "ward,wait\nA,\n" + lines(X, form="A,{}"),
    "a units row": "time,wait\ns,min\n" + ROWS,
    "R's write.table": '"wait"\n' + lines(range(1, 61), X, form='"{}" {}'),
    "rows that start with #": "job,wait\n" + lines("#J" * 30, range(60), X, form="{}{},{}"),
    "an unusable column": "wait,limit\n" + lines(X, form="{},Inf"),
    "LAMMPS": "LAMMPS (2 Aug 2023)\nneighbor 2.0 bin\nrun 60\n   Step   wait\n"
    + lines(range(60), X, form="  {}   {}")
    + "Loop time of 1.5 on 1 procs\n",
    "a cut last line": f"run,wait\n{ROWS}61,4",
}


@pytest.mark.parametrize("layout", READ)
def test_read_with_no_options(read, layout):
    assert means(read(READ[layout], method="independent")) == {"wait": pytest.approx(X.mean())}


REFUSED = {
    "a sum without a label": (f"run,wait\n{ROWS},{X.sum():.2f}\n", "summary"),
    "a footer": (f"run,wait\n{ROWS}Avg,{X.mean():.2f}\nStd dev,{X.std():.2f}\n", "summary"),
    "a numeric header": (pandas.Series(X[:10]).to_csv(index=False), "header"),
    "a comma in the header": ("wait, s\n" + lines(X, form="{:.2f}").replace(".", ","), "comma"),
}


@pytest.mark.parametrize("layout", REFUSED)
def test_refused_or_read_rightly(read, layout):
    text, cause = REFUSED[layout]
    try:
        result = read(text, method="independent")
    except mrip.UsageError as error:
        assert cause in str(error)
    else:
        truth = X[:10].mean() if "numeric" in layout else X.mean()
        assert list(means(result).values()) == [pytest.approx(truth)]


def test_true_and_false_are_a_share_and_what_is_left_out_is_told(read):
    text = "wait,done,limit\n" + lines(X, np.where(X > 50, "TRUE", "FALSE"), form="{},{},Inf")
    result = read(text, method="independent")
    assert result["done"].value == pytest.approx((X > 50).mean())
    assert "limit" in said(result) + noted(result)


def test_a_single_value_has_no_interval(read):
    text = "wait,rare\n" + lines(X, ["NA"] * 3 + [7.5] + ["NA"] * 56)
    rare = read(text, method="independent")["rare"]
    assert np.isnan(rare.half_width) and not rare.converged and rare.discarded == 0


def test_skip_serves_any_preamble(read):
    text = "1,2\n3,4\nrun,wait\n" + ROWS
    assert means(read(text, skip=2, method="independent")) == {"wait": pytest.approx(X.mean())}


def test_parquet(tmp_path):
    pandas.DataFrame({"wait": X, "label": "a"}).to_parquet(tmp_path / "f.parquet")
    result = mrip.analyse(tmp_path / "f.parquet", method="independent")
    assert means(result) == {"wait": pytest.approx(X.mean())}


def test_netlogo(read):
    head = quoted("BehaviorSpace results (NetLogo 6.4.0)", "Table version 2.0")
    head += quoted("m.nlogo") + quoted("trial") + quoted("01/02/2026 10:00:00:000 +0000")
    head += quoted("min-pxcor", "max-pxcor") + quoted(-16, 16)
    head += quoted("[run number]", "rate", "[step]", "sick")
    sick = RNG.poisson(50, (500, 3))
    rows = [quoted(run + 1, 5, step, sick[step, run]) for step in range(500) for run in range(3)]
    result = read(head + "".join(rows), warmup=0)
    assert means(result) == {"sick": pytest.approx(sick.mean())} and len(result.replications) == 3


RESOURCES = "resource,busy\n" + lines(["nurse", "bed"] * 60, np.c_[X, X + 100].ravel())


def test_a_long_table_is_never_pooled_unasked(read):
    apart = {"busy[nurse]": pytest.approx(X.mean()), "busy[bed]": pytest.approx(X.mean() + 100)}
    assert means(read(RESOURCES, group="resource", method="independent")) == apart
    kept = read(RESOURCES, where={"resource": "nurse"}, method="independent")
    assert means(kept) == {"busy": pytest.approx(X.mean())}
    try:
        assert means(read(RESOURCES, method="independent")) == apart
    except mrip.UsageError as error:
        assert "--group" in str(error)


def test_each_group_is_weighted_by_its_own_times(read):
    rows = lines(STARTS, LEVEL, form="nurse,{},{}") + lines(STARTS, 10 - LEVEL, form="bed,{},{}")
    result = read("resource,time,busy\n" + rows, group="resource", time="time", warmup=0)
    share = np.average(LEVEL[:-1], weights=HELD[:-1])
    assert list(means(result).values()) == pytest.approx([share, 10 - share])


def vector(attribute, times, values, columns=" ETV"):
    head = f"version 3\nrun General-0\n\nvector 0 Net.q len:vector{columns}\n{attribute}\n"
    if not columns:
        return head + lines(times, values, form="0\t{}\t{}")
    return head + lines(range(len(times)), times, values, form="0\t{}\t{}\t{}")


HOLDING = np.average(LEVEL[:-1], weights=HELD[:-1])


@pytest.mark.parametrize(
    ("attribute", "mean"),
    [
        ("attr timeWeighted true", HOLDING),
        ("attr interpolationmode sample-hold", HOLDING),
        ("attr interpolationmode backward-sample-hold", np.average(LEVEL[1:], weights=HELD[:-1])),
        ("attr interpolationmode linear", 5),
        ("attr interpolationmode none", 5),
    ],
)
@pytest.mark.parametrize("columns", [" ETV", ""], ids=["new", "old"])
def test_omnet_interpolation(read, attribute, mean, columns):
    result = read(
        vector(attribute, STARTS, LEVEL, columns), "f.vec", warmup=0, estimate="len:vector"
    )
    assert list(means(result).values()) == [pytest.approx(mean)]


def test_nan_is_a_gap_in_a_vector(read):
    text = vector(
        "attr timeWeighted true", [*np.arange(300) * 3.0, 900], [10, "nan", 0] * 100 + [0]
    )
    assert list(means(read(text, "f.vec", warmup=0)).values()) == [pytest.approx(5)]


def test_uneven_steps_get_a_hint_to_weight_by_time(read):
    for name, text, time in (
        ("f.vec", vector("", STARTS, LEVEL), True),
        ("f.csv", "time,length\n" + lines(STARTS, LEVEL), "time"),
    ):
        assert "--time" in said(read(text, name, warmup=0))
        weighted = read(text, name, warmup=0, time=time)
        assert list(means(weighted).values()) == [pytest.approx(HOLDING)]


def test_date_times_are_a_clock(read):
    stamps = pandas.Timestamp("2026-01-01") + pandas.to_timedelta(STARTS.round(3), "s")
    result = read("time,queue\n" + lines(stamps, LEVEL), time="time", warmup=0)
    assert result["queue"].value == pytest.approx(HOLDING, rel=1e-3)


def test_vectors_of_one_name_and_an_infinite_neighbour(read):
    head = "version 3\nrun r\nvector 0 A.q len ETV\nvector 1 A.q len ETV\nvector 2 A.q rate ETV\n"
    rows = [
        lines(range(60), range(60), v, form=f"{n} {{}} {{}} {{}}") for n, v in enumerate([X, -X])
    ]
    result = read(head + "".join(rows) + "2 1 1 inf\n", "f.vec", method="independent")
    assert list(means(result).values()) == pytest.approx([X.mean(), -X.mean()])


def test_omnet_scalars_are_one_observation_for_each_run(tmp_path, read):
    for run, x in enumerate(X[:20]):
        text = (
            f"version 3\nrun General-{run}\nattr repetition {run}\n\nscalar Net.q delay:mean {x}\n"
        )
        (tmp_path / f"{run}.sca").write_text(text + f"scalar Net.q sent:count {100 + run}\n")
    expected = pytest.approx([X[:20].mean(), 109.5])
    result = mrip.analyse(sorted(tmp_path.glob("*.sca")))
    assert list(means(result).values()) == expected and result.observations == 20

    exported = "run,type,module,name,attrname,attrvalue,value\n" + "".join(
        f"G-{run},runattr,,,repetition,{run},\nG-{run},scalar,Net.q,delay:mean,,,{x}\n"
        f"G-{run},scalar,Net.q,sent:count,,,{100 + run}\n"
        for run, x in enumerate(X[:20])
    )
    assert list(means(read(exported)).values()) == expected


def test_data_that_would_count_twice(tmp_path, read):
    series = RNG.exponential(size=3000)
    np.savetxt(tmp_path / "short.txt", series[:2000])
    np.savetxt(tmp_path / "long.txt", series)
    with pytest.raises(mrip.MripError, match=r"short.txt.*long.txt|long.txt.*short.txt"):
        mrip.analyse([tmp_path / "short.txt", tmp_path / "long.txt"])
    rows = [f"{0.2 * step:.1f} {x:.5f}\n" for step, x in enumerate(series)]
    with pytest.raises(mrip.UsageError, match="back"):
        read(
            '@ xaxis label "Time (ps)"\n@ s0 legend "E"\n' + "".join(rows[:2000] + rows[500:]),
            "f.xvg",
        )


def test_saved_terminating_runs(read):
    waits = RNG.exponential(2, (300, 40))
    text = "run,wait\n" + lines(np.repeat(np.arange(300), 40), waits.ravel())
    assert "--terminating" in said(read(text, by="run"))
    result = read(text, by="run", terminating=True)
    assert result["wait"].value == pytest.approx(waits.mean()) and result.observations == 300


@pytest.mark.slow
def test_very_many_runs_of_one_row(read):
    waits = RNG.exponential(size=30_000)
    result = read("run,wait\n" + lines(range(30_000), waits), by="run")
    assert result.converged and result["wait"].value == pytest.approx(waits.mean())


EXPORT = "run,type,module,name,attrname,attrvalue,"


@pytest.mark.parametrize(
    ("name", "head", "run"),
    [
        ("f.sca", "version 3\n", "run G-{0}\nscalar Net.q delay {1}\nscalar Net.q delay {2}\n"),
        (
            "f.csv",
            EXPORT + "value\n",
            "G-{0},scalar,Net.q,delay,,,{1}\nG-{0},scalar,Net.q,delay,,,{2}\n",
        ),
    ],
)
def test_omnet_scalars_of_one_name_are_kept_apart(read, name, head, run):
    result = read(head + "".join(run.format(n, x, x + 5) for n, x in enumerate(X[:20])), name)
    assert list(means(result).values()) == pytest.approx([X[:20].mean(), X[:20].mean() + 5])
    assert "several results called Net.q.delay" in said(result)


def test_exported_vectors_of_one_name_are_kept_apart(read):
    times = " ".join(map(str, range(len(X))))
    rows = [
        f"G-0,vector,Net.q,delay:vector,,,{times},{' '.join(map(str, v))}\n" for v in (X, X + 5)
    ]
    result = read(EXPORT + "vectime,vecvalue\n" + "".join(rows), method="independent")
    assert list(means(result).values()) == pytest.approx([X.mean(), X.mean() + 5])
    assert "several results called Net.q.delay" in said(result)
