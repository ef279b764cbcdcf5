"""Methods and warm-up rules by name, such as "batch-means,batches=20"."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import TypeVar

from mrip.errors import UsageError, unknown
from mrip.literals import literal
from mrip.stats.auto.steady import Auto
from mrip.stats.method import Method
from mrip.stats.methods.batch_means import batch_means_method
from mrip.stats.methods.bm import Bm
from mrip.stats.methods.independent import Independent
from mrip.stats.methods.ir import Ir
from mrip.stats.methods.m1 import M1
from mrip.stats.methods.m2 import M2
from mrip.stats.methods.mser5 import Mser5
from mrip.stats.methods.mser5y import Mser5Y
from mrip.stats.methods.obm import Obm
from mrip.stats.methods.pca import Pca
from mrip.stats.methods.regenerative import Regenerative
from mrip.stats.methods.sp import Sp
from mrip.stats.methods.spectral import Spectral
from mrip.stats.methods.sts import Sts
from mrip.stats.methods.vb import Vb
from mrip.stats.warmup import Warmup
from mrip.stats.warmup.count import Count, none
from mrip.stats.warmup.crossings import Crossings
from mrip.stats.warmup.guarded import Guarded
from mrip.stats.warmup.mser import Mser5Cut, Mser5YCut, MserLlm
from mrip.stats.warmup.schruben import Schruben

T = TypeVar("T")


def _auto() -> Method:
    """Guarded overlapping batch means: the default, and the one to publish."""
    return Auto()


METHODS: dict[str, Callable[..., Method]] = {
    "auto": _auto,
    "batch-means": batch_means_method,
    **{m.name: m for m in (Spectral, Obm, Mser5, Mser5Y, Sts, Regenerative, Pca, Independent)},
    **{m.name: m for m in (M1, M2, Ir, Sp, Vb, Bm)},
}
WARMUPS: dict[str, Callable[..., Warmup]] = {
    "none": none,
    **{rule.name: rule for rule in (Guarded, Crossings, Schruben, Mser5Cut, Mser5YCut, MserLlm)},
}


def find_method(choice: object) -> Method:
    if isinstance(choice, Method):
        return choice
    if not isinstance(choice, str):
        raise UsageError(f"method must be a name or an instance of mrip.Method, not {choice!r}")
    return _build("method", choice, METHODS)


def find_warmup(choice: object) -> Warmup | None:
    """The chosen rule; None for "auto", which leaves the choice to the method."""
    if isinstance(choice, str) and isinstance(literal(choice), int | float):
        choice = literal(choice)
    if isinstance(choice, numbers.Real) and not isinstance(choice, bool):
        return Count(int(float(choice)) if float(choice).is_integer() else choice)  # type: ignore[arg-type]
    if isinstance(choice, Warmup):
        return choice
    if not isinstance(choice, str):
        raise UsageError(f"warmup must be a rule's name or a count, not {choice!r}")
    rules: dict[str, Callable[..., Warmup | None]] = {"auto": lambda: None, **WARMUPS}
    return _build("warm-up rule", choice, rules)


def default_warmup(method: Method) -> Warmup:
    return find_warmup(method.warmup) or Count(0)


def _build(kind: str, text: str, table: Mapping[str, Callable[..., T]]) -> T:
    name, *settings = (part.strip() for part in text.split(","))
    if name not in table:
        raise UsageError(unknown(kind, name, table))
    known = inspect.signature(table[name]).parameters
    options = {}
    for setting in settings:
        key, given, value = (part.strip() for part in setting.partition("="))
        if key not in known:
            raise UsageError(f"{kind} {name!r}: {unknown('option', key, known)}")
        options[key] = literal(value) if given else True
        if isinstance(known[key].default, bool) and options[key] not in (True, False):
            raise UsageError(f"{kind} {name!r}: {key} must be true or false, not {value!r}")
    return table[name](**options)
