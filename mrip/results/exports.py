"""Figures for other libraries, which are imported only when asked for."""

from typing import Any

from mrip.errors import UsageError


def frame_of(data: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise UsageError("to_frame needs pandas: pip install pandas") from None
    return pandas.DataFrame(data)
