"""The options of each function, for type checkers and editors.

Written by `python tests/test_keywords.py` from the tables in `settings/`. Edit those.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, SupportsIndex, TypedDict

from mrip.settings.allowed import Allowed
from mrip.settings.arguments import Grid, Systems
from mrip.settings.options import DaskClient, PathLike, Precision
from mrip.stats.method import Method
from mrip.stats.warmup import Warmup


class _Shared(TypedDict, total=False):
    """The options of every experiment."""

    estimate: str | int | Iterable[str | int] | None
    confidence: float | None
    method: str | Method | Mapping[str, str | Method]
    warmup: str | float | Warmup | None
    period: int | None
    terminating: bool | None
    min_observations: float | None
    params: Mapping[str, Any] | None
    seed: SupportsIndex | None
    warmup_time: float | None
    period_time: float | None
    min_sim_time: float | None
    max_sim_time: float | None
    max_observations: float | None
    max_time: float | None
    audit: str | float | Sequence[str | float] | None
    run_timeout: float | None
    pad: Literal["last", "zero"] | None
    every: float | None
    controls: bool | None
    probe: bool | None
    strict: bool
    pattern: str | None
    trace: bool | None
    level: str | Iterable[str] | None
    result_file: str | None
    own_folder: bool | None
    quiet: bool
    transport: Literal["local", "mpi", "inline", "dask"] | DaskClient | None
    scheduler: str | None
    save: PathLike | None
    resume: PathLike | None
    overwrite: bool
    allow_changes: bool
    progress: bool | None


class RunOptions(_Shared, total=False):
    """The options of `run`."""

    precision: Precision
    abs_precision: Precision
    joint: bool | None
    replications: int | None
    importance_sampling: bool | None
    pace: Literal["lockstep", "free"]
    workers: int | None
    runs_csv: PathLike | None


class SweepOptions(_Shared, total=False):
    """The options of `sweep`."""

    vary: Grid | None
    systems: Systems | None
    allowed: Allowed | None
    precision: Precision
    abs_precision: Precision
    joint: bool | None
    replications: int | None
    importance_sampling: bool | None
    pace: Literal["lockstep", "free"]
    workers: int | None
    runs_csv: PathLike | None


class CompareOptions(_Shared, total=False):
    """The options of `compare`."""

    vary: Grid | None
    systems: Systems | None
    allowed: Allowed | None
    baseline: str | None
    all_pairs: bool
    common_random_numbers: bool
    relative: bool
    precision: Precision
    abs_precision: Precision
    joint: bool | None
    replications: int | None
    importance_sampling: bool | None
    workers: int | None
    runs_csv: PathLike | None
    by: str | None
    pool: str | list[str] | None
    where: Mapping[str, Any] | str | list[str] | None
    time: str | bool | None
    cumulative: str | list[str] | None
    curve: str | None
    skip: int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None


class SelectOptions(_Shared, total=False):
    """The options of `select`."""

    vary: Grid | None
    systems: Systems | None
    allowed: Allowed | None
    minimise: str | None
    maximise: str | None
    tolerance: float | None
    subject_to: str | Sequence[str]
    common_random_numbers: bool
    importance_sampling: bool | None
    workers: int | None
    runs_csv: PathLike | None
    minimize: str | None
    maximize: str | None


class SearchOptions(_Shared, total=False):
    """The options of `search`."""

    over: Mapping[str, Any] | None
    minimise: str | None
    maximise: str | None
    tolerance: float | None
    subject_to: str | Sequence[str]
    allowed: Allowed | None
    points: int | None
    start: Mapping[str, Any] | None
    workers: int | None
    runs_csv: PathLike | None
    minimize: str | None
    maximize: str | None


class CoverageOptions(_Shared, total=False):
    """The options of `coverage`."""

    truth: float | None
    runs: int
    workers: int
    observations: int | None
    protocol: str
    processes: int | None
    precision: Precision
    abs_precision: Precision
    joint: bool | None
    replications: int | None
    importance_sampling: bool | None
    pace: Literal["lockstep", "free"]


class AnalyseOptions(TypedDict, total=False):
    """The options of `analyse`."""

    by: str | None
    group: str | list[str] | None
    pool: str | list[str] | None
    where: Mapping[str, Any] | str | list[str] | None
    time: str | bool | None
    cumulative: str | list[str] | None
    curve: str | None
    skip: int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    estimate: str | int | Iterable[str | int] | None
    precision: Precision
    abs_precision: Precision
    confidence: float | None
    joint: bool | None
    method: str | Method | Mapping[str, str | Method]
    warmup: str | float | Warmup | None
    period: int | None
    terminating: bool | None
    min_observations: float | None
    pad: Literal["last", "zero"] | None
    strict: bool
    progress: bool | None


class ReplayOptions(TypedDict, total=False):
    """The options of `replay`."""

    params: Mapping[str, Any] | None
    seed: SupportsIndex | None
    terminating: bool | None
    warmup: str | float | Warmup | None
    warmup_time: float | None
    max_sim_time: float | None
    max_observations: float | None
    every: float | None
    quiet: bool
    pattern: str | None
    trace: bool | None
    level: str | Iterable[str] | None
    result_file: str | None
    own_folder: bool | None
