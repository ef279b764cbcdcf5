"""Copies of `functools.lru_cache` functions, with the results that they hold.

A cached table is as much the model's state as a global one: the caller, or a system, may edit it.
"""

import dis
import functools
import gc
import types
from collections.abc import Callable, Iterator
from typing import Any

Function = Callable[..., Any]
Entry = tuple[tuple[Any, ...], dict[str, Any], Any]  # the arguments of a call, and its result
# Gives a function's result for some arguments, in place of a plain call.
Source = Callable[[Function, tuple[Any, ...], dict[str, Any]], Any]

_CACHE: Any = type(functools.lru_cache(print))


def holds_cache(thing: Any) -> bool:
    if isinstance(thing, classmethod | staticmethod):
        thing = thing.__func__
    return type(thing) is _CACHE


def copy_of(cache: Any, source: Source) -> Any:
    """With the very results that it holds. `source` serves the calls that it has none for."""
    if type(cache) is not _CACHE:
        return type(cache)(copy_of(cache.__func__, source))
    copy = empty(cache.__wrapped__, cache.cache_parameters(), source)
    fill(copy, entries_of(cache))
    return copy


def results_of(cache: Any) -> list[Any]:
    return [result for _, _, result in entries_of(getattr(cache, "__func__", cache))]


def entries_of(cache: Any) -> list[Entry]:
    return [] if _is_recursive(cache.__wrapped__) else list(_entries(cache))


def _is_recursive(function: Any) -> bool:
    """Such a cache only spares work, and one more call on each level could pass Python's limit."""
    if not isinstance(function, types.FunctionType):
        return False
    steps = dis.get_instructions(function)
    return any(each.opname == "LOAD_GLOBAL" and each.argval == function.__name__ for each in steps)


class _Filler:
    """Stands behind a cache in place of its function, so that results can be put into it."""

    def __init__(self, function: Function, source: Source | None) -> None:
        self.function, self.source = function, source
        self.given: list[Any] = []  # the result of the next call

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self.given:
            return self.given.pop()
        if self.source:
            return self.source(self.function, arguments, keywords)
        return self.function(*arguments, **keywords)


def empty(function: Function, parameters: dict[str, Any], source: Source | None = None) -> Function:
    if _is_recursive(function):
        return functools.lru_cache(**parameters)(function)
    filler = _Filler(function, source)
    cache: Any = functools.update_wrapper(functools.lru_cache(**parameters)(filler), function)

    def clear() -> None:
        filler.source = None  # whoever clears a cache wants its function called
        _CACHE.cache_clear(cache)

    cache.cache_clear, cache._filler = clear, filler
    return cache


def fill(cache: Any, entries: list[Entry]) -> None:
    for arguments, keywords, result in entries:
        cache._filler.given = [result]
        cache(*arguments, **keywords)
        cache._filler.given = []


def _entries(cache: Any) -> Iterator[Entry]:
    """A cache has no way to list its content, but it must show it to the garbage collector."""
    parts, settings = gc.get_referents(cache), cache.cache_parameters()
    tables = [part for part in parts if type(part) is dict and part is not vars(cache)]
    table = tables[-1]
    if settings["maxsize"] is not None:  # then each result follows its key, before the table
        keys, remaining = set(map(id, table)), iter(parts)
        table = {part: next(remaining) for part in remaining if id(part) in keys}
    for key, result in list(table.items()):
        yield (*_call_of(key, settings["typed"]), result)


def _call_of(key: Any, typed: bool) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """A key holds the arguments; a mark, and each keyword and its value; and all their types."""
    if type(key) is not tuple:
        return (key,), {}
    mark = next((place for place, each in enumerate(key) if each is _keyword_mark()), None)
    if mark is None:
        return key[: len(key) // 2] if typed else key, {}
    count = (len(key) - 2 * mark - 1) // 3 if typed else (len(key) - mark - 1) // 2
    pairs = key[mark + 1 : mark + 1 + 2 * count]
    return key[:mark], dict(zip(pairs[::2], pairs[1::2], strict=True))


@functools.cache
def _keyword_mark() -> object:
    return next(part for part in gc.get_referents(_keyword_mark) if type(part) is object)
