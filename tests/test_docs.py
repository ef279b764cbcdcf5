"""The `python` and `sh` blocks of each page run in order, in one folder."""

import re

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# An example, and perhaps the output that the page shows for it.
EXAMPLE = re.compile(r"(?ms)^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?")


def examples(page):
    return EXAMPLE.findall(page.read_text())


def first_words(output):
    """Digits may differ with NumPy's version, and with the machine's speed in an audit."""
    lines = [line for line in output.splitlines() if not line.startswith("mrip: ")]
    return re.findall(r"[a-z]{3,}", lines[0])


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(sh, page):
    (sh.folder / "models").symlink_to(ROOT / "models")
    (sh.folder / "docs").mkdir()
    for language, code, shown in examples(page):
        if named := re.match(r"# (\w+\.py)\n", code):
            sh.write(named[1], code)
            continue
        out = sh("python -c" if language == "python" else "sh -ec", code).out
        assert first_words(out) == first_words(shown or out) and out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text()
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([\w./-]+)", text))
    assert not re.search(r"<!-- [\w-]+ -->\s*<!-- end", text)
