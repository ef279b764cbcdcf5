"""A name that a program prints twice in its summary is two results, and a series stays one."""

import pytest
from helpers import QUIETLY, said

import mrip


def awk(code):
    return ["awk", f"BEGIN {{ srand({{seed}}); {code} }}"]


def means(result):
    return {key.removesuffix(":mean"): each.value for key, each in result.items()}


TWICE = r'print "Timing:\n Duration: " 1 + rand() "s\nTrips:\n Duration: " 60 + rand()'


@pytest.mark.parametrize(
    ("code", "options"),
    [
        (TWICE, {}),
        (TWICE, {"estimate": "Duration", "transport": "local"}),
        (TWICE, {"pattern": r"n: (?P<Duration>[\d.]+)"}),
        ('print "Duration", 1 + rand(); print "Duration", 60 + rand()', {}),
    ],
)
def test_twice_is_kept_apart(code, options):
    result = mrip.run(awk(code), replications=20, **QUIETLY | options)
    assert means(result) == pytest.approx({"Duration": 1.5, "Duration (2)": 60.5}, abs=0.3)
    assert "'Duration (2)'" in said(result) and result.runs[0]["Duration"] < 2


def test_more_often_under_different_headings():
    code = TWICE + r'; print "Walks:\n Duration: " 300 + rand()'
    result = mrip.run(awk(code), replications=20, estimate="Duration (3)", **QUIETLY)
    assert means(result) == pytest.approx({"Duration (3)": 300.5}, abs=0.3)


@pytest.mark.parametrize("count", ["4", "50", "1 + int(3 * rand())"])
def test_a_series_stays_one_however_short(count):
    code = rf'n = {count}; for (i = 1; i <= n; i++) print "Patient no. " i "\nwait: " 5 + rand()'
    result = mrip.run(awk(code), replications=30, **QUIETLY)
    assert means(result) == pytest.approx({"wait": 5.5}, abs=0.2)


def test_apart_in_a_comparison_and_after_an_early_end():
    code = TWICE + " + {extra}"
    found = mrip.compare(awk(code), vary={"extra": [0, 7]}, replications=9, **QUIETLY)
    assert means(found["extra=7"]) == pytest.approx({"Duration": 0, "Duration (2)": 7}, abs=1e-3)
    slow = awk(TWICE + '; system("sleep 0.5")')
    result = mrip.run(slow, terminating=True, max_time=3, workers=1, **QUIETLY)
    assert result.observations < 8 and result["Duration (2)"].value > 60


def test_a_ratio_of_them_is_refused():
    with pytest.raises(mrip.UsageError, match="--pattern"):
        mrip.run(awk(TWICE), replications=9, estimate="Duration:mean:pooled", **QUIETLY)


def test_a_result_file_with_numbered_stations():
    code = 'for (i = 0; i < 60; i++) print (i ? "" : "desk,wait\\n") i % 2 "," 9 * (i % 2) + rand()'
    result = mrip.run(awk(code + ' > "out.csv"'), result_file="out.csv", replications=9, **QUIETLY)
    assert means(result) == pytest.approx({"wait[0]": 0.5, "wait[1]": 9.5}, abs=0.1)


@pytest.mark.parametrize("lacking", ["Timing", "Trips"])
def test_a_part_of_the_summary_that_some_runs_lack(lacking):
    parts = [
        rf'if ({int(part != lacking)} || {{index}} % 2 == 0) print "{part}:\n Duration: " {mean} + rand()'
        for part, mean in (("Timing", 1), ("Trips", 60))
    ]
    result = mrip.run(awk("; ".join(parts)), replications=30, **QUIETLY)
    assert means(result) == pytest.approx({"Duration": 1.5, "Duration (2)": 60.5}, abs=0.3)


def test_result_files_give_the_same_names_in_every_run():
    def read(code):
        program = awk(f'f = "out.csv"; {code}')
        return means(mrip.run(program, result_file="out.csv", replications=12, **QUIETLY))

    summary = r'print "what,value\nwait," 50 + rand() "\nbusy," rand() > f'
    assert read(summary) == pytest.approx({"value[wait]": 50.5, "value[busy]": 0.5}, abs=0.3)
    rising = 'print "sick,dead" > f; while (i++ < 40) print rand() "," (d += rand() < 0.05) > f'
    assert list(read(rising)) == ["sick", "dead"]
