import gzip

import numpy as np
import pandas
import pytest
from helpers import ar1, inline, said

import mrip
from mrip.readers.formats import lines
from mrip.readers.meaning.weighting import Undone

X = ar1(300).round(3)
ROWS = [f"{i},{x},{-x}" for i, x in enumerate(X)]
CLEAN = "\n".join(["step,wait,débit", *ROWS, ""])


@pytest.fixture
def analyse(tmp_path):
    def read(content, name="f.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mrip.analyse(tmp_path / name, **{"warmup": 0} | options)

    return read


def european(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "semicolons": european(CLEAN),
    "spaces and decimal commas": european(CLEAN, "  "),
    "excel's hint": "sep=;\n" + european(CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": CLEAN.replace("\n5,", "\n\n,,\n \n5,") + ",,\n\n",
    "title": "Results of Monday, 3 June\n\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "units": CLEAN.replace("débit\n", "débit\n,(s),(kg)\n"),
    "padding": CLEAN.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "comments": "# made by x\n" + CLEAN.replace("\n7,", "\n# a, note\n7,") + "# end\n",
    "lammps": "# Time-averaged data for fix a\n# " + CLEAN.replace(",", " "),
    "xvg": '@ xaxis label "Time (ps)"\n@ s0 legend "wait"\n@ s1 legend "débit"\n'
    + "\n".join(ROWS).replace(",", "   "),
    "gzip": gzip.compress(CLEAN.encode()),
    "unicode minus": CLEAN.replace("-", "−"),
    "text column": "".join(f'{line},"a, ""b""\nc"\n' for line in CLEAN.splitlines()),
}


@pytest.mark.parametrize("variant", SAME)
def test_files_as_people_save_them(analyse, variant):
    result = analyse(SAME[variant])
    assert result.estimates == mrip.analyse({"wait": X, "débit": -X}, warmup=0).estimates
    assert result["wait"].value == pytest.approx(X.mean()) and "empty" not in said(result)


def test_columns_by_name_in_any_case_or_by_number(analyse):
    assert list(analyse(CLEAN, estimate=[" WAIT :p90", "3:variance"])) == [
        " WAIT :p90",
        "débit:variance",
    ]
    assert list(analyse("\n".join(ROWS))) == ["2:mean", "3:mean"]
    assert analyse(european("wait\n" + "\n".join(map(str, X))))["wait"].value == pytest.approx(
        X.mean()
    )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace(ROWS[200], "200,1O.5,1"), {}, "line 202: '1O.5' in column 'wait'"),
        (CLEAN.replace(ROWS[0], "0,oops,1"), {}, "line 2: 'oops'"),
        (CLEAN.replace(ROWS[200], "200,inf,1"), {"estimate": "wait"}, "line 202: 'wait' is inf"),
        (CLEAN.replace(ROWS[200], '200,"1,234.5",1'), {}, "line 202.*plain numbers"),
        (CLEAN + "300,1\n301,1,1\n", {}, "line 302: 2 cells"),
        (CLEAN.replace(",", " ") + "300 1 2 3\n", {}, "line 302: 4 cells"),
        (CLEAN + "Total,3000,-3000\n300,1,1\n", {}, "line 302.*summary row"),
        (CLEAN.replace(ROWS[9], "#DIV/0!,1,1"), {"estimate": "step"}, "line 11: '#DIV/0!'"),
        (CLEAN + CLEAN, {}, "line 302.*header repeats"),
        (
            CLEAN.replace(ROWS[200], "100,1,1"),
            {"time": "step"},
            "line 202: the time goes backwards",
        ),
        (CLEAN, {"estimate": "wiat"}, "Did you mean 'wait'"),
        ("1,5\n2,25\n3,5\n", {}, "line 1.*two columns, or one number"),
        ("a;b\n1,234;1\n2,345;5\n", {}, "decimals or thousands"),
        (gzip.compress(CLEAN.encode())[:-40], {}, "cut short"),
        (b"PK\x03\x04\x00\x00binary", {}, "save it as .xlsx"),
        ("1" * 5_000_000, {}, "line 1: longer than"),
        ("1," * 20_000 + "1\n", {}, "20,001 columns"),
        ("", {}, "no data"),
        ("a,b\nx,y\n", {}, "no row with numbers"),
    ],
    ids=range(19),
)
def test_damage_and_ambiguity_name_file_line_and_cause(analyse, content, options, message):
    with pytest.raises(mrip.UsageError, match=f"f.csv.*{message}"):
        analyse(content, **options)


def test_empty_cells_are_counted(analyse):
    result = analyse(CLEAN.replace(ROWS[5], "5,,1").replace(ROWS[9], "9,NA,1"))
    assert result["wait"].value == pytest.approx(np.delete(X, [5, 9]).mean())
    assert "2 empty cells of wait" in said(result) and result["débit"].n == 300


@pytest.mark.parametrize("delimiter", [",", " "])
def test_replications_by_column_by_file_and_in_memory_agree(
    analyse, tmp_path, monkeypatch, delimiter
):
    monkeypatch.setattr(lines, "READ", 1000)
    runs = [ar1(n, seed=n) for n in (400, 700)]
    frame = pandas.concat(
        [pandas.DataFrame({"run": name, "x": x}) for name, x in zip("ab", runs, strict=True)]
    )
    frame = frame.sort_index(kind="stable")
    expected = mrip.analyse([{"x": x} for x in runs], warmup=0)
    assert expected["x"].value == pytest.approx(np.concatenate(runs).mean())
    assert (
        analyse(frame.to_csv(sep=delimiter, index=False), by="run").estimates == expected.estimates
    )
    assert mrip.analyse(frame, by="run", warmup=0).estimates == expected.estimates
    for number, x in enumerate(runs):
        np.save(tmp_path / f"{number}.npy", x)
    assert (
        mrip.analyse([tmp_path / "0.npy", tmp_path / "1.npy"], warmup=0)["value"] == expected["x"]
    )
    with pytest.raises(mrip.UsageError, match="identical"):
        mrip.analyse([tmp_path / "0.npy"] * 2)


def test_a_file_gives_what_the_live_run_gave():
    def model(rep):
        yield ar1(50_000, seed=rep.index)

    live = inline(model, precision=1e-6)["value"]
    assert (
        mrip.analyse([ar1(50_000, seed=seed) for seed in (0, 1)], precision=1e-6)["value"] == live
    )


def test_time_weights(analyse):
    times = np.random.default_rng(1).exponential(size=300).cumsum()
    result = analyse(pandas.DataFrame({"t": times, "x": X}).to_csv(index=False), time="t")
    assert result["x"].value == pytest.approx(np.average(X[:-1], weights=np.diff(times)))


def test_hoad_table_1(analyse):
    averages = np.array([1.714, 2.990, 2.414, 1.773, 1.750, 1.650, 1.471, 1.457])
    counts = np.array([5, 7, 14, 20, 21, 23, 27, 29])
    values, added = Undone()(averages, counts, str)
    rounding = 0.0005 * (2 * counts / added + 1)
    assert all(abs(values - [1.714, 6.179, 1.838, 0.278, 1.287, 0.597, 0.444, 1.266]) <= rounding)
    text = pandas.DataFrame({"running mean": averages, "n": counts}).to_csv(index=False)
    assert analyse(text, cumulative="running mean:n")["running mean"].value == pytest.approx(1.457)
    assert "is cumulative" in said(analyse(text))


def test_omnet_vectors(analyse):
    text = 'version 3\nrun General-0\nattr network Net\n\nvector 0 Net.queue "queueing time:vector" ETV\n'
    text += "vector 7 Net.queue length:vector TV\nattr interpolationmode sample-hold\n"
    text += (
        "".join(f"0\t{i}\t{i}\t{x}\n7\t{4 * i}\t1\n7\t{4 * i + 1}\t5\n" for i, x in enumerate(X))
        + "7\t1200\t0\n"
    )
    assert list(analyse(text, "f.vec")) == ["Net.queue.queueing time:mean", "Net.queue.length:mean"]
    result = analyse(text, "f.vec", estimate=["length", "queueing time"])
    assert [each.value for each in result.values()] == pytest.approx([4, X.mean()])
    with pytest.raises(mrip.UsageError, match="line 909"):
        analyse(text + "9\t1\t1\n", "f.vec")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, np.nan], "index 1.*NaN"),
        (np.ones((3, 3)), "list\\(data\\)"),
        ([], "no observations"),
        (5, "not an array"),
    ],
)
def test_bad_arrays(data, message):
    with pytest.raises(mrip.UsageError, match=message):
        mrip.analyse(data)


def test_standard_input(sh):
    sh.write("f.csv", CLEAN)
    with (sh.folder / "f.csv").open() as file:
        assert sh("mrip analyse - --json", stdin=file, status=3).json["observations"] == 300
