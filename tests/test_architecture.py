import ast
import inspect

from conftest import ROOT

import mrip

# Each may import only from those before it.
LAYERS = [
    "errors",
    "version",
    "stats",
    "present",
    "core",
    "transports",
    "reference",
    "programs",
    "files",
    "api",
    "cli",
]


def imports(node):
    if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from (prefix + alias.name for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def test_imports_point_one_way():
    for path in (ROOT / "mrip").rglob("*.py"):
        layer = path.relative_to(ROOT / "mrip").parts[0].removesuffix(".py")
        if layer.startswith("__"):
            continue
        for name in imports(ast.parse(path.read_text())):
            top, _, rest = name.partition(".")
            assert top != "mrip" or LAYERS.index(rest.split(".")[0]) <= LAYERS.index(layer), (
                path,
                name,
            )
            assert top not in ("zmq", "mpi4py") or layer == "transports", (path, name)
            assert top != "pickle" or layer == "transports", (path, name)


def test_public_names_are_documented():
    for name in mrip.__all__:
        thing = getattr(mrip, name)
        assert thing.__doc__, name
        members = vars(thing).items() if inspect.isclass(thing) else ()
        for member, value in members:
            if not member.startswith("_") and (
                callable(value) or isinstance(value, property | classmethod)
            ):
                assert value.__doc__, f"{name}.{member}"


def test_importing_is_light(sh):
    loaded = sh("python -c", "import sys, mrip.cli; print(*sys.modules)").out.split()
    heavy = {"scipy", "mpi4py", "zmq", "matplotlib", "pandas", "pyarrow", "rich"}
    assert not heavy & set(loaded)
