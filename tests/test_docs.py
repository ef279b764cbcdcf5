"""The `python` and `sh` blocks of each page run in order, in one folder."""

import re

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(sh, page):
    for folder in ("models", "launch"):
        (sh.folder / folder).symlink_to(ROOT / folder)
    (sh.folder / "docs").mkdir()
    for language, code in examples(page):
        if named := re.match(r"# (\w+\.py)\n", code):
            sh.write(named[1], code)
        else:
            assert sh("python -c" if language == "python" else "sh -ec", code).out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text()
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([\w./-]+)", text))
    assert not re.search(r"<!-- [\w-]+ -->\s*<!-- end", text)
