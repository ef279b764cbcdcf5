"""Tables of arguments. Keywords, their types, flags, help and `docs/api.md` derive from them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from mrip.errors import UsageError, unknown

Validator = Callable[[str, Any], Any]  # takes a name and a value; gives the value to keep
T = TypeVar("T", bound="Table")


@dataclass(frozen=True)
class Option:
    """One row of the table."""

    help: str
    form: str = "number"  # how a command line gives it: one of `FORMS` in `cli/flags.py`
    metavar: str = "N"
    check: Validator | None = None
    flags: tuple[str, ...] = ()  # by default, its name with dashes
    alias: str = ""  # another spelling of its name
    binds: bool = False  # data made under another value cannot share a pool
    inherited: bool = False  # a resumed experiment takes it from the file, as it does all that bind
    on_files: bool = False  # `analyse` takes it too
    for_programs: bool = False  # only a model that is an executable takes it
    accepts: str = ""  # the type of its keyword, where that is not the field's own

    @property
    def is_switch(self) -> bool:
        return self.form in ("switch", "toggle", "open toggle", "negation")


def option(help: str, default: Any = None, **settings: Any) -> Any:
    """A field of a `Table`. The `settings` are those of an `Option`."""
    return field(default=default, metadata={"option": Option(help, **settings)})


@dataclass(frozen=True)
class Table:
    """Options as the user gave them. None stands for one that was not given."""

    def __post_init__(self) -> None:
        for name, row in self.rows().items():
            value = getattr(self, name)
            check = switch if row.is_switch else row.check
            if check and value is not None:
                object.__setattr__(self, name, check(name, value))

    @classmethod
    def rows(cls) -> dict[str, Option]:
        return {each.name: each.metadata["option"] for each in fields(cls)}

    @classmethod
    def types(cls) -> dict[str, str]:
        """Of each keyword, as source text."""
        own = {each.name: str(each.type).replace("'", '"') for each in fields(cls)}
        return {name: row.accepts or own[name] for name, row in cls.rows().items()}

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {each.name: each.default for each in fields(cls)}

    @classmethod
    def of(cls: type[T], keywords: Mapping[str, Any]) -> T:
        """From those of `keywords` that belong to this table."""
        given = {name: _spelt_either_way(name, row, keywords) for name, row in cls.rows().items()}
        return cls(**{name: value for name, value in given.items() if value is not None})

    @classmethod
    def others(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `keywords` that do not."""
        own = {*cls.rows(), *(row.alias for row in cls.rows().values())}
        return {name: value for name, value in keywords.items() if name not in own}

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = {each.name: (getattr(self, each.name), each.default) for each in fields(self)}
        return {
            name: value
            for name, (value, default) in values.items()
            if type(value) is not type(default) or value != default
        }


def _spelt_either_way(name: str, row: Option, keywords: Mapping[str, Any]) -> Any:
    value, as_alias = keywords.get(name), keywords.get(row.alias)
    if value is None:
        return as_alias
    if as_alias is not None and as_alias != value:
        raise UsageError(f"give {name} or {row.alias}, not both")
    return value


_MEANT = {"runs": "replications", "client": "transport", "n_jobs": "workers"}


def reject_unknown(given: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for name in given:
        if _MEANT.get(name) in known and name not in known:
            raise UsageError(f"unknown option {name!r}. Did you mean {_MEANT[name]!r}?")
        if name not in known:
            raise UsageError(unknown("option", name, known))


# Checks of a value. Each takes its name too, and gives the value to keep.


def is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and bool(abs(value) < math.inf)


def fraction(name: str, value: Any) -> Any:
    if is_number(value) and 0 < value < 1:
        return value
    hint = "For example: 0.05 for 5%."
    if is_number(value) and 1 <= value < 100:
        hint = f"Did you mean {value / 100:g} ({value:g}%)?"
    raise UsageError(f"{name} must be a fraction between 0 and 1, not {value!r}. {hint}")


def positive(name: str, value: Any) -> Any:
    if not (is_number(value) and value > 0):
        raise UsageError(f"{name} must be a number above 0, not {value!r}")
    return value


def whole(name: str, value: Any, least: int) -> int:
    if not (is_number(value) and value >= least and value == int(value)):
        raise UsageError(f"{name} must be a whole number of {least} or more, not {value!r}")
    return int(value)


def switch(name: str, value: Any) -> bool:
    """Text is refused, since even "False" counts as true."""
    if getattr(value, "ndim", 0) or value not in (True, False, None):
        raise UsageError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def at_least(least: int) -> Validator:
    return lambda name, value: whole(name, value, least)


def by_estimate(check: Validator) -> Validator:
    def check_each(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: check(name, each) for key, each in value.items()}
        return check(name, value)

    return check_each


def one_of(*choices: str) -> Validator:
    def check(name: str, value: Any) -> Any:
        if value not in choices:
            raise UsageError(unknown(name, str(value), choices))
        return value

    return check
