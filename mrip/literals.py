"""Values written as Python literals, on a command line or from a server. Nothing is executed."""

import ast
import math
from typing import Any


def literal(text: str) -> Any:
    """A Python literal if the text is one, and the text itself if not."""
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return text


class _Infinities(ast.NodeTransformer):
    """Turns the names that `repr` gives infinite numbers into constants."""

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id == "inf":
            return ast.Constant(math.inf)
        return node


def from_repr(text: str) -> Any:
    """Read back the `repr` of literals, in which 1e999 has become `inf`."""
    return ast.literal_eval(_Infinities().visit(ast.parse(text, mode="eval")))
