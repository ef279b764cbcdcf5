"""What is saved of one system, and its form in JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec

from mrip.analyser.audit import SavedAudit
from mrip.analyser.samples.replications import PilotSummary
from mrip.errors import UsageError
from mrip.models.digest import digest
from mrip.protocol.messages import Report, Runs, builtin_of
from mrip.worker.simulations import TRIAL_STREAMS, Simulations, is_trial


@dataclass
class State:
    """All that a later analysis needs to carry on from this one. Fields are only ever added."""

    reports: list[Report] = field(default_factory=list)
    runs: list[Runs] = field(default_factory=list)  # of a coverage study; others are in a store
    next_stream: int = 0
    events: list[str] = field(default_factory=list)
    audited: int = 0  # the count of an answer that has stood its audit
    earliest: int = 0  # runs before which no answer may come; a file of format 1 sets it
    audit_reach: int | None = None  # at which the clock cut the audit of that answer short
    scouted: PilotSummary | None = None  # of its pilot run, under the name that saved files have

    @property
    def audit(self) -> SavedAudit:
        return SavedAudit(self.audited, self.audit_reach)

    def with_audit(self, audit: SavedAudit) -> "State":
        return replace(self, audited=audit.answer, audit_reach=audit.reach)


def key_of(variation: Mapping[str, Any]) -> str:
    """Under which a system's data are saved."""
    return digest(sorted(variation.items(), key=lambda item: item[0]))


def saving_keys(work: Simulations, first: int = 0) -> list[str]:
    """Under which each system's data are saved. Equal systems share one, unless streams differ.

    It leaves out those before the `first`.
    """
    keys = {system: key_of(each) for system, each in enumerate(work.variations) if system >= first}
    if work.common:
        return [key + _later_trial(work.streams_of(system)) for system, key in keys.items()]
    last = {key: system for system, key in keys.items()}
    return [key if last[key] == system else f"{key} {system}" for system, key in keys.items()]


def _later_trial(streams: str) -> str:
    """A search may try one point again, on other streams."""
    return streams.removeprefix(TRIAL_STREAMS) if is_trial(streams) else ""


def state_from(data: Any) -> State:
    """From JSON's types."""
    try:
        return msgspec.convert(data, State, strict=False)
    except msgspec.ValidationError as error:
        raise UsageError(f"the saved experiment is damaged: {error}") from None


def state_to(state: State) -> Any:
    """To JSON's types."""
    return _spelt(msgspec.to_builtins(state, enc_hook=builtin_of))


def _spelt(value: Any) -> Any:
    """JSON has no NaN or infinity, so they go as the words that float() reads."""
    if isinstance(value, dict):
        return {key: _spelt(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_spelt(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    return value
