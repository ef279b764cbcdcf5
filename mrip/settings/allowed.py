"""`allowed`: which combinations of parameters make sense."""

import ast
from collections.abc import Callable, Collection, Mapping
from typing import Any

from mrip.errors import UsageError, unknown

Allowed = Callable[..., Any] | str
Rule = Callable[[Mapping[str, Any]], bool]

# A condition as text only compares and calculates. It can call nothing.
_NODES = (ast.Expression, ast.Compare, ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.Name, ast.Constant)
_PARTS = (ast.Tuple, ast.List, ast.Load, ast.cmpop, ast.boolop, ast.operator, ast.unaryop)


def rule_of(allowed: Allowed | None, names: Collection[str]) -> Rule:
    """`names` are those of the varied parameters."""
    if allowed is None:
        return lambda _: True
    function = _compiled(allowed, names) if isinstance(allowed, str) else allowed
    if not callable(function):
        raise UsageError("allowed is a function, as in lambda s, S: s < S, or text such as 's < S'")

    def rule(point: Mapping[str, Any]) -> bool:
        try:
            verdict = function(**point)
            if verdict is None:
                raise TypeError("it returned None")
            return bool(verdict)
        except Exception as error:
            raise UsageError(
                f"allowed failed at {dict(point)}: {type(error).__name__}: {error}. It gets "
                "all the varied parameters by name, and must give True or False."
            ) from error

    return rule


def _compiled(text: str, names: Collection[str]) -> Callable[..., Any]:
    refusal = f"allowed is a condition such as 's < S and a + b <= 20', with no calls; not {text!r}"
    try:
        tree = ast.parse(text.strip(), mode="eval")
    except (SyntaxError, ValueError):
        raise UsageError(refusal) from None
    for node in ast.walk(tree):
        if not isinstance(node, _NODES + _PARTS):
            raise UsageError(refusal)
        if isinstance(node, ast.Name) and node.id not in names:
            raise UsageError(f"allowed: {unknown('varied parameter', node.id, names)}")
    code = compile(tree, "allowed", "eval")
    return lambda **point: eval(code, {"__builtins__": {}}, point)
