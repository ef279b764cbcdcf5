"""What a run returns."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from mrip.core.details import Details
from mrip.core.targets import Target
from mrip.errors import MripError, UsageError, unknown
from mrip.present.text import estimate_rows, summary
from mrip.present.view import Shown, View
from mrip.version import versions

FORMAT = 1


@dataclass(frozen=True)
class Estimate:
    """A statistic and its confidence interval. What is not known is NaN."""

    value: float
    low: float
    high: float
    half_width: float
    variance: float  # of the estimator, not of the output
    dof: float
    n: int  # observations used
    discarded: int  # observations dropped as warm-up
    converged: bool
    method: str
    wanted: float  # the half-width that meets the precision asked for
    needed: float  # a forecast of the observations in all that would reach it


@dataclass(frozen=True)
class Result(Shown, Mapping[str, Estimate]):
    """The estimates by name, and how the run ended. `result["wait"]` is `result["wait:mean"]`."""

    estimates: dict[str, Estimate]
    status: str
    observations: int
    confidence: float
    warnings: list[str]
    seed: int | None = None
    replications: list[dict[str, int]] = field(default_factory=list)  # stream and observations
    model: str = ""
    params: dict[str, Any] = field(default_factory=dict)
    elapsed: float = field(default=0.0, compare=False)
    command: str = field(default="", compare=False, repr=False)
    versions: dict[str, str] = field(default_factory=versions, compare=False, repr=False)
    details: dict[str, Details] = field(default_factory=dict, compare=False, repr=False)

    @property
    def converged(self) -> bool:
        """Whether every estimate reached its precision."""
        return self.status == "converged"

    def __getitem__(self, name: str) -> Estimate:
        for key in _keys(name):
            if key in self.estimates:
                return self.estimates[key]
        raise _NoSuchEstimate(unknown("estimate", str(name), self.estimates))

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def to_json(self) -> str:
        """One strict JSON object, as `--json` prints it."""
        return dumps(self._fields())

    @classmethod
    def from_json(cls, text: str) -> "Result":
        """Read what `to_json` wrote."""
        try:
            data = json.loads(text)
            if data["format"] != FORMAT:
                raise UsageError(
                    f"this result has format {data['format']}; upgrade mrip to read it"
                )
            given = {f.name: data[f.name] for f in fields(cls) if f.name in data}
            given["estimates"] = {key: _estimate(each) for key, each in data["estimates"].items()}
            details = data.get("details", {}).items()
            given["details"] = {key: Details(**_known(each)) for key, each in details}
            return cls(**given)
        except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
            raise UsageError(f"this is not a result that mrip wrote as JSON ({error!r})") from None

    def _fields(self) -> dict[str, Any]:
        return {"format": FORMAT, "converged": self.converged, **vars(self)} | {
            "estimates": {key: vars(each) for key, each in self.estimates.items()},
            "details": {key: vars(each) for key, each in self.details.items()},
        }

    def _records(self) -> list[dict[str, Any]]:
        return [{"estimate": key, **vars(each)} for key, each in self.estimates.items()]

    def _view(self) -> View:
        methods = ", ".join(dict.fromkeys(each.method for each in self.values()))
        facts: dict[str, Any] = {
            "seed": self.seed,
            "replications": len(self.replications),
            "method": methods,
        }
        facts |= {"parameters": self.params or None, **self.versions}
        rows, title = estimate_rows(self), self.model or "Result"
        return View(title, rows, summary(self), self.converged, self.warnings, self.command, facts)


class Interrupted(KeyboardInterrupt):
    """A signal ended the run. `result` holds the estimates so far."""

    def __init__(self, result: Any, signal: int) -> None:
        super().__init__()
        self.result = result
        self.exit_status = 128 + signal


class _NoSuchEstimate(MripError, KeyError):
    __str__ = Exception.__str__


def _keys(name: str) -> Iterator[str]:
    yield name
    yield f"{name}:mean"
    try:
        yield Target.parse(name).key
    except UsageError:
        return


def _estimate(data: dict[str, Any]) -> Estimate:
    given: dict[str, Any] = {f.name: data[f.name] for f in fields(Estimate)}
    if given["dof"] is None and given["half_width"] is not None:
        given["dof"] = math.inf  # a normal interval
    return Estimate(**_known(given))


def _known(value: Any) -> Any:
    """JSON's null back to NaN."""
    if isinstance(value, dict):
        return {key: _known(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_known(each) for each in value]
    return math.nan if value is None else value


def plain(value: Any) -> Any:
    """`value` in JSON's own types; null for what is not finite, and text for other objects."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, str | int | None):
        return value
    return plain(value.tolist()) if hasattr(value, "tolist") else _name(value)


def _name(value: Any) -> str:
    # An address differs from run to run, and would make equal settings look different.
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def dumps(value: Any) -> str:
    text = json.dumps(plain(value), indent=2, allow_nan=False)
    # A row of numbers reads better on one line. No string holds a bare line break.
    return re.sub(r"\[\n[-+\d.eunl,\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)
