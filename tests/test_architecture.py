import ast
import collections
import graphlib
import inspect

from conftest import ROOT

import mrip

PACKAGE = ROOT / "mrip"
# Each may import only from those before it.
LAYERS = [
    *("errors", "version", "literals", "limits", "randomness", "stats", "settings", "host"),
    *(
        "protocol",
        "results",
        "readers",
        "models",
        "analyser",
        "worker",
        "sources",
        "transports",
        "launching",
    ),
    *("experiments", "keywords", "api", "cli"),
]


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}


def imports(module):
    """Wherever they stand: also inside functions, and under TYPE_CHECKING."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module


def test_imports_point_one_way():
    for module in MODULES.keys() - {"mrip", "mrip.__main__"}:
        layer = module.split(".")[1]
        for name in imports(module):
            top, own, *_ = [*name.split("."), ""]
            assert top != "mrip" or LAYERS.index(own) <= LAYERS.index(layer), (module, name)
            assert top not in ("zmq", "mpi4py") or layer == "transports", (module, name)
            assert top != "pickle" or layer in ("transports", "models"), (module, name)


def test_there_is_no_import_cycle():
    graph = {module: MODULES.keys() & set(imports(module)) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_transports_know_no_experiment():
    used = {name for module in MODULES if ".transports" in module for name in imports(module)}
    assert not [name for name in used if name.startswith(("mrip.analyser", "mrip.sources"))]


def test_nothing_reaches_into_a_replication():
    private = {name for name in mrip.Replication.__slots__ if name.startswith("_")}
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr in private:
                assert getattr(node.value, "id", "") == "self", (module, node.lineno)


def test_public_names_are_documented():
    """From the source, since a dataclass makes up a docstring for itself."""
    for name in mrip.__all__:
        (node,) = ast.parse(inspect.getsource(getattr(mrip, name))).body
        members = [each for each in node.body if isinstance(each, ast.FunctionDef)]
        members = members if isinstance(node, ast.ClassDef) else []
        for each in [node, *members]:
            assert each.name.startswith("_") or ast.get_docstring(each), f"{name}.{each.name}"


def test_the_released_interface_is_still_there():
    released = {
        "run": "params estimate precision abs_precision confidence workers seed method warmup warmup_time "
        "transport max_observations max_time max_sim_time terminating pace save resume overwrite progress",
        "analyse": "estimate method warmup confidence precision abs_precision by time cumulative delimiter decimal encoding",
        "coverage": "truth runs workers observations protocol processes transport progress method",
        "sweep": "vary workers transport save resume overwrite progress pace",
    }
    for name, keywords in released.items():
        assert set(keywords.split()) <= set(inspect.signature(getattr(mrip, name)).parameters)
    names = "Coverage Estimate Interrupted Method ModelError MripError Replication Result Series Sweep UsageError Warmup"
    assert set(names.split()) <= set(mrip.__all__)


def test_the_command_line_starts_without_numpy(sh):
    code = "import sys, mrip.cli.main as m; m.parser(); print(*sys.modules)"
    heavy = {"numpy", "scipy", "mpi4py", "zmq", "matplotlib", "pandas", "pyarrow", "rich"}
    assert not heavy & set(sh("python -c", code).out.split())


def classes():
    nodes = (node for tree in MODULES.values() for node in ast.walk(tree))
    return [node for node in nodes if isinstance(node, ast.ClassDef)]


def test_each_class_says_what_it_is_for():
    assert not [each.name for each in classes() if not ast.get_docstring(each)]


def test_no_class_name_stands_twice():
    counts = collections.Counter(each.name for each in classes())
    # NumPy writes a bit generator's name into its state, so ours must bear NumPy's.
    assert [name for name, count in counts.items() if count > 1] == ["PCG64"]
