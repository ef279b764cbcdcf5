"""XML, workbooks, and text that other tools have rewritten."""

import gzip
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import said

import mrip
from mrip.readers.formats import lines, xml_records

X = np.random.default_rng(3).normal(60, 5, 40).round(2)


@pytest.fixture
def read(tmp_path):
    def analyse(content, name="f.xml", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mrip.analyse(tmp_path / name, terminating=True, **options)

    return analyse


def means(result):
    return {key.removesuffix(":mean"): each.value for key, each in result.items()}


def trips(form, end=""):
    records = "".join(form.format(n=n, x=x, y=2 * x) + end for n, x in enumerate(X))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- <a b="1"/> -->\n<all>{records}</all>'


def test_records_with_their_children(read):
    text = trips('<trip id="car{n}" duration="{x}"><emissions fuel="{y}"/></trip>')
    expected = pytest.approx({"duration": X.mean(), "fuel": 2 * X.mean()})
    wide = text.replace("UTF-8", "UTF-16").encode("utf-16")
    for content, name in ((text, "f.xml"), (gzip.compress(text.encode()), "f.gz"), (wide, "f.xml")):
        assert means(read(content, name)) == expected


def test_one_attribute_of_two_kinds_of_element_is_two_columns(read):
    text = trips('<trip duration="{x}"/><person duration="{y}"><walk m="1"/></person>', "\n")
    text = text.replace('<walk m="1"/>', '<walk m="1"/><walk m="2"/>', 5)
    result = read(text, estimate=["trip.duration", "person.duration"])
    assert list(means(result).values()) == pytest.approx([X.mean(), 2 * X.mean()])
    alone = read(text, estimate="trip.duration")
    assert alone.observations == len(X) and not said(alone)
    with pytest.raises(mrip.UsageError, match="fits both"):
        read(text, estimate="duration")


def test_edges_within_intervals_are_kept_apart(read):
    edges = '<edge id="in" speed="{x}"/><edge id="out" speed="{y}"/>'
    result = read(trips(f'<interval begin="{{n}}" id="d">{edges}</interval>'), estimate="speed")
    assert means(result) == pytest.approx({"speed[in]": X.mean(), "speed[out]": 2 * X.mean()})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY e "1">]><a><b c="&e;"/></a>', "entity"),
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "other.xml">]><a><b c="1"/>&e;</a>', "entity"),
        (trips('<trip d="{x}"/>', "\n")[:-30], "line 41: the XML is cut short"),
        ("<a><b>1</b><b>2</b></a>", "elements with"),
        ("<a>" * 200, "levels"),
        ('<a><b c="' + "1" * 6_000_000, "bytes"),
    ],
    ids=lambda each: each[:20],
)
def test_xml_that_is_refused(read, text, cause):
    with pytest.raises(mrip.UsageError, match=cause):
        read(text)


@pytest.mark.slow
def test_xml_is_not_held_in_memory(tmp_path, monkeypatch):
    for module, name in ((xml_records, "FIRST_CELLS"), (xml_records, "BATCH"), (lines, "READ")):
        monkeypatch.setattr(module, name, 2000)
    peaks = []
    for count in (100, 10_000, 40_000):
        records = "".join(f'<trip d="{x}"/>' for x in np.random.default_rng(0).random(count))
        (tmp_path / "f.xml").write_text(f"<all>{records}</all>")
        source = xml_records.XmlRecords(lines.Lines(str(tmp_path / "f.xml"), None))
        tracemalloc.start()
        assert sum(len(block.columns[0]) for block in source.blocks([0], [])) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        source.close()
    assert peaks[2] < 1.5 * peaks[1]


def workbook(path, last=()):
    book = openpyxl.Workbook()
    for sheet, factor in ((book.active, 1), (book.create_sheet("later"), 2)):
        for row in ([None, "Waits of Monday"], [], [None, "run", "wait", "remark"]):
            sheet.append(row)
        for run, x in enumerate(factor * X):
            sheet.append([None, run, float(x), *(["two\nlines"] if run == 3 else [])])
        sheet.append(last)
    book.save(path)
    return path


def test_a_workbook_is_read_one_sheet_at_a_time(tmp_path):
    path, options = workbook(tmp_path / "f.xlsx"), {"terminating": True, "estimate": "wait"}
    result = mrip.analyse(path, **options)
    assert result["wait"].value == pytest.approx(X.mean()) and "--sheet" in said(result)
    assert mrip.analyse(path, sheet="later", **options)["wait"].value == pytest.approx(2 * X.mean())
    closed = mrip.analyse(workbook(tmp_path / "g.xlsx", [None, "Mean", 60]), **options)
    assert closed["wait"] == result["wait"] and "line 44: 'Mean 60' is a summary" in said(closed)
    path.write_text("run,wait\n")
    with pytest.raises(mrip.UsageError, match=r"no \.xlsx workbook"):
        mrip.analyse(path)


def test_numbers_stored_as_text(tmp_path):
    pd.DataFrame({"loss": ["1.5", "2.5", None, "3.5", "2.0"]}).to_parquet(tmp_path / "f.parquet")
    assert mrip.analyse(tmp_path / "f.parquet", terminating=True)["loss"].value == 2.375
    with pytest.raises(mrip.UsageError, match="'2,5' is not a number"):
        mrip.analyse(pd.DataFrame({"loss": ["1.5", "2,5", "3"]}), terminating=True)


def test_lines_that_a_spreadsheet_quoted_whole(read):
    text = '"run,""wait"""\n"1,""2.5"""\n"2,""3.5"""\n"3,""3.0"""\n'
    assert means(read(text, "f.csv")) == {"wait": 3}
    assert means(read('"wait"\n"2,5"\n"3,5"\n', "f.csv")) == {"wait": 3}


def test_a_first_row_that_may_be_a_header_gets_a_warning(read):
    rows = "".join(f"{x}\n" for x in X[:12])
    assert "--skip" in said(read("0.25\n" + rows, "f.csv")) and "--skip" not in said(
        read(rows, "f")
    )
    assert read("0.25\n" + rows, "f.csv", skip=1)["value"].value == pytest.approx(X[:12].mean())


def test_labels_in_a_code_page_get_a_warning(read):
    rows = "".join(f"{label},{x}\n" for label, x in zip(["база", "новый"] * 20, X, strict=True))
    content = f"scenario,wait\n{rows}".encode("cp1251")
    assert "--encoding" in said(read(content, "f.csv"))
    result = read(content, "f.csv", encoding="cp1251")
    assert "wait[новый]:mean" in list(result) and "--encoding" not in said(result)
