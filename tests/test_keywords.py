"""The typed keywords and the page of signatures follow from the functions and the table of options.

To write both anew: python tests/test_keywords.py
"""

import inspect
import re

import pytest
from conftest import ROOT

import mrip
from mrip.settings import arguments
from mrip.settings.options import Options, Setup

ROWS = Options.rows() | Setup.rows()
EXPERIMENTS = ("run", "sweep", "compare", "select", "search", "coverage")
FUNCTIONS = (*EXPERIMENTS, "analyse", "replay")
TABLES = {
    name: getattr(arguments, f"{name.title()}Arguments", arguments.Arguments) for name in FUNCTIONS
}
TABLES["analyse"] = arguments.ReadingArguments
HEAD = '''"""The options of each function, for type checkers and editors.

Written by `python tests/test_keywords.py` from the tables in `settings/`. Edit those.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, SupportsIndex, TypedDict

from mrip.settings.allowed import Allowed
from mrip.settings.arguments import Grid, Systems
from mrip.settings.options import DaskClient, PathLike, Precision
from mrip.stats.method import Method
from mrip.stats.warmup import Warmup
'''


def written(annotation):
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return re.sub(r"\b(?:\w+\.)+(?=\w)", "", text)


def split(name):
    """A function's written parameters, and those that its tables add."""
    function = getattr(mrip, name)
    code = function.__code__
    own = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    every = inspect.signature(function).parameters.values()
    return [p for p in every if p.name in own], [p for p in every if p.name not in own]


def types(parameters):
    return {each.name: written(each.annotation) for each in parameters}


def keywords_module():
    options = {name: types(split(name)[1]) for name in FUNCTIONS}
    for name, own in options.items():
        own |= {row.alias: own[key] for key, row in TABLES[name].rows().items() if row.alias}
    reading = TABLES["analyse"].types()  # `compare` reads saved runs too
    options["compare"] |= {name: kind for name, kind in reading.items() if name != "group"}
    experiments = [own for name, own in options.items() if name in EXPERIMENTS]
    shared = {
        name: kind
        for name, kind in options["run"].items()
        if all(each.get(name) == kind for each in experiments)
    }
    text = HEAD + typed_dict("_Shared", "TypedDict", "every experiment", shared)
    for name, own in options.items():
        if name in EXPERIMENTS:
            own = {key: kind for key, kind in own.items() if key not in shared}
        text += typed_dict(
            f"{name.title()}Options",
            "_Shared" if name in EXPERIMENTS else "TypedDict",
            f"`{name}`",
            own,
        )
    return text


def typed_dict(name, base, taker, fields):
    lines = "".join(f"    {key}: {kind}\n" for key, kind in fields.items())
    purpose = f'    """The options of {taker}."""'
    return f"\n\nclass {name}({base}, total=False):\n{purpose}\n\n{lines}"


def signature(name, function, own, last=""):
    lines = []
    for each in own:
        if each.kind == each.KEYWORD_ONLY and "*" not in lines:
            lines.append("*")
        kind = ALIASES.get(each.name) or written(each.annotation)
        lines.append(
            f"{each.name}: {kind}" + ("" if each.default is each.empty else f" = {each.default!r}")
        )
    words, result = (
        [*lines, *filter(None, [last])],
        written(inspect.signature(function).return_annotation),
    )
    line = f"{name}({', '.join(words)}) -> {result}"
    return (
        line
        if len(line) <= 100
        else "".join([f"{name}(\n", *(f"    {word},\n" for word in words), f") -> {result}"])
    )


ALIASES = {  # plainer than their unions
    "model": "Callable | str | list[str]",
    "systems": "dict[str, dict] | list[dict] | DataFrame | None",
    "vary": "dict[str, Iterable] | None",
    "allowed": "Callable | str | None",
    "estimates": "str | list[str] | None",
    "labels": "dict[str, str] | None",
}


def api_page():
    text = (
        "# Functions and options\n\n<!-- Written by `python tests/test_keywords.py` from the code. -->\n\n"
        "[Estimates and results](reference.md) has the names of estimates, the fields of results and the errors.\n"
        'For a type checker, `result["wait"]` may be anything; `result.estimates` and `result.curves` are typed.\n'
    )
    for name in FUNCTIONS:
        function = getattr(mrip, name)
        about, _, arguments = (
            inspect.getdoc(function).partition("\n\nOptions:")[0].partition("\n\nArgs:\n")
        )
        about, _, raised = about.partition("\n\nRaises:\n")
        own, added = split(name)
        own += [each for each in added if each.name in TABLES[name].rows()]
        items = re.split(r"\n(?=    \S)", arguments or raised) if arguments or raised else []
        listed = "".join(
            "- `{}`:{}\n".format(*" ".join(item.split()).split(":", 1)) for item in items
        )
        text += f"\n## {name}\n\n```py\n{signature(f'mrip.{name}', function, own, '**options')}\n```\n\n{about}\n"
        text += listed and f"\n{'It raises:' * bool(raised)}{chr(10) * 2 * bool(raised)}{listed}"
    for title, prefix, owner, names in (
        ("What a model is given", "rep", mrip.Replication, ("observe", "level", "stream")),
        (
            "What every result can do",
            "result",
            mrip.Result,
            (
                "to_markdown",
                "to_latex",
                "plot",
                "methods",
                "report",
                "to_frame",
                "to_csv",
                "to_json",
            ),
        ),
    ):
        text += f"\n## {title}\n\n```py\n"
        for method in (getattr(owner, name) for name in names):
            own = list(inspect.signature(method).parameters.values())[1:]
            text += f"{signature(f'{prefix}.{method.__name__}', method, own)}\n    # {inspect.getdoc(method).splitlines()[0]}\n"
        text += "```\n"
    return text + options_table()


def options_table():
    takers = {name: inspect.signature(getattr(mrip, name)).parameters for name in FUNCTIONS}
    text = "\n## Options\n\nAll functions but `analyse` and `replay` take each, unless the last column says otherwise. `Precision` is a number, or a dict of numbers by estimate.\n\n"
    text += "| Option | Type | Meaning | |\n|---|---|---|---|\n"
    for name, kind in (Options.types() | Setup.types()).items():
        where = [f"not `{each}`" for each in EXPERIMENTS if name not in takers[each]]
        where += [f"also `{each}`" for each in ("analyse", "replay") if name in takers[each]]
        cells = [
            f"`{name}`",
            f"`{kind.removesuffix(' | None')}`",
            ROWS[name].help,
            ", ".join(where),
        ]
        text += f"| {' | '.join(cell.replace('|', chr(92) + '|') for cell in cells)} |\n"
    return text


FILES = {"mrip/keywords.py": keywords_module, "docs/api.md": api_page}


def test_the_written_files_are_up_to_date():
    for path, make in FILES.items():
        assert (ROOT / path).read_text(encoding="utf-8") == make(), __doc__


USAGE = """
import mrip
from matplotlib.figure import Figure

result = mrip.run("mm1", precision={"wait": 0.1}, max_observations=1e6, transport="inline", estimate=["wait"])
figure: Figure = result.plot()
mrip.select("m.py:f", vary={"n": range(3)}, minimize="cost", tolerance=1, workers=2)
mrip.compare(["a.csv", "b.csv"], terminating=True, by="run")
mrip.run("mm1", precison=0.1)  # wrong
mrip.run("mm1", precision="five")  # wrong
mrip.run("mm1", workers=[1])  # wrong
mrip.run("mm1", transport="locl")  # wrong
mrip.search("m.py:f", over={}, precision=0.1)  # wrong
mrip.analyse("a.csv", workers=2)  # wrong
result.plot().nonsense  # wrong
"""


@pytest.mark.slow
def test_mypy_sees_the_mistakes_and_no_others(sh):
    sh.write("usage.py", USAGE)
    done = sh.start(
        "mypy --strict --follow-imports=silent usage.py", env={"MYPYPATH": str(ROOT)}
    ).wait(200)
    wrong = [str(number) for number, line in enumerate(USAGE.splitlines(), 1) if "# wrong" in line]
    assert re.findall(r"(?m)^usage.py:(\d+): error", done.out) == wrong, done.out


if __name__ == "__main__":
    for path, make in FILES.items():
        (ROOT / path).write_text(make(), encoding="utf-8")
