"""The `python` and `sh` blocks of each page run in order, in one folder, and print what it shows.

To renew the outputs that pages show: python tests/test_docs.py PAGE...
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import pytest
from conftest import BIN, ROOT, Shell, slow_case

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# An example, and perhaps the output that the page shows for it.
EXAMPLE = re.compile(
    r"(?ms)^```(?P<language>python|sh)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```)?"
)
# Every Python process of an example starts with this, so no machine is too slow for an audit.
SITE = """
import mrip.stats.auto.constants
import mrip.transports.launcher

mrip.stats.auto.constants.AUDIT_SECONDS = float("inf")
mrip.transports.launcher.usable_cores = lambda: {cores}
"""
# These differ, so that an example whose answer depends on the cores fails until it gives -n.
CORES_TO_RENEW, CORES_TO_TEST = 2, 3


def examples(page):
    return list(EXAMPLE.finditer(page.read_text()))


def outputs(sh, page, cores):
    """Each example that has an output on the page, with its warnings and what it printed."""
    (sh.folder / "models").symlink_to(ROOT / "models")
    (sh.folder / "docs").mkdir()
    (sh.folder / "site").mkdir()
    sh.write("site/sitecustomize.py", SITE.format(cores=cores))
    paths = filter(None, [str(sh.folder / "site"), os.environ.get("PYTHONPATH")])
    env = {"PYTHONPATH": os.pathsep.join(paths)}
    for example in examples(page):
        code = example["code"]
        if named := re.match(r"# (\w+\.py)\n", code):
            sh.write(named[1], code)
            continue
        done = sh("python -c" if example["language"] == "python" else "sh -ec", code, env=env)
        assert done.out, code
        if example["shown"] is not None:
            yield example, "".join(re.findall(r"(?m)^mrip: warning: .*\n", done.err)) + done.out


def comparable(output, code):
    """Its lines, without what depends on the machine."""
    output = re.sub(r"\b[\d.]+ s; seed", "TIME; seed", output)
    output = re.sub(r"The software was .*", "SOFTWARE", output)
    output = re.sub(r"(\.\d{9})\d+", r"\1", output)  # the last bits differ between processors
    if "awk" in code.split():  # each awk has its own generator
        output = re.sub(r" +", " ", re.sub(r"\d[\d,.]*", "N", output))
    return output.splitlines()


def renew(page):
    """Outputs that still hold are left as they are, with their times."""
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder:
        found = list(outputs(Shell(Path(folder)), page, CORES_TO_RENEW))
    for example, real in reversed(found):
        if comparable(real, example["code"]) != comparable(example["shown"], example["code"]):
            text = text[: example.start("shown")] + real + text[example.end("shown") :]
    page.write_text(text)


LONG_PAGES = {"calibrate", "clusters", "compare", "designs", "methods", "select", "tutorial"}
LONG_PAGES |= {"models", "study"}


@pytest.mark.parametrize(
    "page",
    [slow_case(page) if page.stem in LONG_PAGES else page for page in PAGES if examples(page)],
    ids=lambda page: page.name,
)
def test_examples_run(sh, page):
    remedy = f"if the change is meant: python tests/test_docs.py {page.relative_to(ROOT)}"
    for example, real in outputs(sh, page, CORES_TO_TEST):
        code = example["code"]
        assert comparable(real, code) == comparable(example["shown"], code), f"{code}{remedy}"


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text()
    for link, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), f"{link}#{anchor}"
    assert not re.search(r"<!-- [\w-]+ -->\s*<!-- end", text)


if __name__ == "__main__":
    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    for name in sys.argv[1:] or sys.exit(__doc__):
        renew(Path(name))
