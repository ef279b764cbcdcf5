"""An analyser's state in JSON's types."""

import math
from typing import Any

import msgspec

from mrip.analyser.state import State
from mrip.errors import UsageError
from mrip.protocol.messages import builtin_of


def state_from(data: Any) -> State:
    try:
        return msgspec.convert(data, State, strict=False)
    except msgspec.ValidationError as error:
        raise UsageError(f"the saved experiment is damaged: {error}") from None


def state_to(state: State) -> Any:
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
