"""Copies of `functools.lru_cache` functions, with the results that they hold.

A cached table is as much the model's state as a global one: the caller, or a system, may edit it.
"""

import functools
import gc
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


def reduce_cache(cache: Any, source: Source | None = None) -> Any:
    """For a pickler. `source` serves the calls that the copy has no result for."""
    if type(cache) is not _CACHE:
        return type(cache), (cache.__func__,)
    function, parameters = cache.__wrapped__, cache.cache_parameters()
    if function.__name__ in getattr(getattr(function, "__code__", None), "co_names", ()):
        return _recursive, (function, parameters)
    return _empty, (function, parameters, source), list(_entries(cache)), None, None, _fill


def _recursive(function: Function, parameters: dict[str, Any]) -> Function:
    """It only spares work, and one more call on each level could pass the recursion limit."""
    return functools.lru_cache(**parameters)(function)


class _Filler:
    def __init__(self, function: Function, source: Source | None) -> None:
        self.function, self.source = function, source
        self.given: list[Any] = []  # the result of the next call

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self.given:
            return self.given.pop()
        if self.source:
            return self.source(self.function, arguments, keywords)
        return self.function(*arguments, **keywords)


def _empty(function: Function, parameters: dict[str, Any], source: Source | None) -> Function:
    filler = _Filler(function, source)
    cache: Any = functools.update_wrapper(functools.lru_cache(**parameters)(filler), function)

    def clear() -> None:
        filler.source = None  # whoever clears a cache wants its function called
        _CACHE.cache_clear(cache)

    cache.cache_clear, cache._filler = clear, filler
    return cache


def _fill(cache: Any, entries: list[Entry]) -> None:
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
