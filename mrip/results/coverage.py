"""The measures of a coverage study (Freeman 1992, §3.3.3; Schmidt et al. 2008, §5.3)."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrip.results import citations
from mrip.results.charts import GREY, Chart, Mark, Points, ShadedBand
from mrip.results.methods import Account
from mrip.results.names import Names
from mrip.results.outcome import Outcome
from mrip.results.paper import Cell, PaperTable
from mrip.results.provenance import Provenance
from mrip.results.text import number
from mrip.results.view import View
from mrip.stats.summaries.cells import Floats
from mrip.version import versions

COLUMNS = ("value", "low", "high", "half_width", "variance", "dof", "converged", "observations")
SCHMIDT_MISSES = 200
LEVELS = [round(0.05 * step, 2) for step in range(1, 20)] + [0.975, 0.99]


@dataclass(frozen=True)
class Coverage(Outcome):
    """What a coverage study found. A run that gave no interval counts as a miss."""

    truth: float
    runs: int  # that count
    dropped: int = 0  # as too short, under Schmidt's protocol
    coverage: float = math.nan
    low: float = math.nan  # the 95% Wilson interval of the coverage
    high: float = math.nan
    above: int = 0  # intervals wholly above the truth
    below: int = 0
    no_interval: int = 0
    not_converged: int = 0
    observations: float = math.nan  # the mean run length, dropped runs included
    mean: float = math.nan  # of the estimates
    bias: float = math.nan
    mse: float = math.nan
    half_width: float = math.nan
    half_width_sd: float = math.nan
    # Schruben's coverage function: [level, share of intervals that would cover at that level]
    function: list[list[float]] = field(default_factory=list)
    confidence: float = 0.95
    seed: int = 0
    complete: bool = True  # False if the study was interrupted
    model: str = ""
    command: str = field(default="", compare=False)
    versions: dict[str, str] = field(default_factory=versions, compare=False)
    provenance: Provenance = field(default_factory=Provenance, compare=False, repr=False)

    _KIND = "coverage"
    _DERIVED = ()

    @property
    def misses(self) -> int:
        """The runs whose interval did not hold the truth."""
        return self.above + self.below + self.no_interval

    def _records(self) -> list[dict[str, Any]]:
        nested = ("function", "command", "versions", "provenance")
        return [{name: value for name, value in vars(self).items() if name not in nested}]

    def _view(self) -> View:
        facts = {"seed": self.seed, **self.versions}
        kept = self.high >= self.confidence
        if not self.runs:
            verdict = "No experiment has finished."
        elif not kept:
            verdict = f"The coverage is BELOW the promised {self.confidence:g}."
        elif self.low <= self.confidence:
            verdict = f"The coverage is within chance of the promised {self.confidence:g}."
        else:
            verdict = f"The coverage is above the promised {self.confidence:g}."
        title, rows = f"Coverage on {self.model}", self._rows() if self.runs else []
        return View(
            title, rows, verdict, kept, [], self.command, facts, header=False, text_columns=2
        )

    def _keys(self) -> list[str]:
        return []

    def _paper_table(self, names: Names) -> PaperTable:
        view = self._view()
        groups = [[[Cell(names.label(name)), Cell(value)]] for name, value in view.rows]
        return PaperTable(["Measure", "Value"], groups, [view.verdict], text_columns=2)

    def _method_sentences(self, names: Names) -> list[str]:
        account = Account(self.provenance, False, self.confidence, self.seed, self.versions, [])
        said = [
            f"An experiment on the model {self.model} was repeated {self.runs + self.dropped:,} "
            f"times on independent random numbers, with {self.observations:,.0f} observations or "
            "runs on average."
        ]
        if self.dropped:
            said.append(f"The {self.dropped:,} shortest were dropped {citations.SCHMIDT}.")
        return [
            *said,
            *account.stopping(["converged"]),
            *[f"The intervals were made by {how}." for how in account.methods_chosen()],
            f"The coverage is the share whose {account.level} interval held the true value, "
            f"{self.truth:.10g}; one without an interval counted as a miss.",
            f"The interval of the coverage is the score interval at 95% ({citations.WILSON}).",
            *account.software(),
        ]

    def _charts(self, names: Names) -> list[list[Chart]]:
        if not self.function:
            return []
        level, share = np.array(self.function).T.tolist()
        promised = np.linspace(0, 1, 101)
        reach = 1.96 * np.sqrt(promised * (1 - promised) / self.runs)
        ends = (promised - reach).tolist(), (promised + reach).tolist()
        marks: list[Mark] = [
            ShadedBand(promised.tolist(), *ends, "a perfect method", GREY),
            Points(level, share, label="measured"),
        ]
        title = f"Coverage function, {self.runs:,} experiments"
        return [[Chart(title, "promised confidence", marks, "coverage")]]

    def _rows(self) -> list[list[str]]:
        error = math.sqrt(self.mse / self.runs)
        ends = f"(95% interval {self.low:.3f} to {self.high:.3f})"
        dropped = f", after dropping {self.dropped:,} short ones" if self.dropped else ""
        asked = self.provenance.precision_asked
        short = f"; {self.not_converged:,} short of the precision" if asked else ""
        shown = [(level, share) for level, share in self.function if level in (0.5, 0.8, 0.9, 0.99)]
        return [
            ["coverage", f"{self.coverage:.3f} {ends}"],
            [
                "experiments",
                f"{self.runs:,}{dropped}{short}",
            ],
            [
                "misses",
                f"{self.above} above, {self.below} below, {self.no_interval} without interval",
            ],
            ["sample size", f"{self.observations:,.0f} observations on average"],
            ["half-width", f"{self.half_width:.4g}, standard deviation {self.half_width_sd:.2g}"],
            ["true value", f"{self.truth:.10g}"],
            ["mean estimate", f"{number(self.mean, error)}, bias {number(self.bias, error)}"],
            ["mean squared error", f"{self.mse:.3g}"],
            ["coverage function", ", ".join(f"{share:.3f} at {level:g}" for level, share in shown)],
            ["seed", str(self.seed)],
        ]


def wilson(hits: int, count: int) -> tuple[float, float]:
    z = 1.959963984540054
    centre = (hits + z * z / 2) / (count + z * z)
    half = z * math.sqrt(hits * (count - hits) / count + z * z / 4) / (count + z * z)
    return centre - half, centre + half


def score(rows: Floats, truth: float, *, drop_short: bool) -> Coverage:
    """`rows` has one row of `COLUMNS` for each experiment."""
    from scipy import special

    if not len(rows):
        return Coverage(truth, 0)
    lengths = rows[:, -1]
    kept = rows[lengths >= lengths.mean() - lengths.std()] if drop_short else rows
    value, low, high, half, variance, dof, converged, _ = kept.T
    hits = int(((low <= truth) & (truth <= high)).sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.where(value == truth, 0 * variance, abs(value - truth) / np.sqrt(variance))
    just_covering = 2 * special.stdtr(np.minimum(dof, 1e9), distance) - 1
    errors, halves = value[np.isfinite(value)] - truth, half[np.isfinite(half)]
    return Coverage(
        truth,
        len(kept),
        len(rows) - len(kept),
        hits / len(kept),
        *wilson(hits, len(kept)),
        above=int((low > truth).sum()),
        below=int((high < truth).sum()),
        no_interval=int(np.isnan(half).sum()),
        not_converged=int((converged == 0).sum()),
        observations=float(lengths.mean()),
        mean=truth + _mean(errors),
        bias=_mean(errors),
        mse=_mean(errors**2),
        half_width=_mean(halves),
        half_width_sd=math.sqrt(_mean((halves - _mean(halves)) ** 2)),
        function=[[level, float((just_covering <= level).mean())] for level in LEVELS],
    )


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else math.nan


def enough_for_schmidt(found: Coverage) -> bool:
    """200 bad intervals, and the coverage known to 5% of itself (or plainly near nothing)."""
    half = (found.high - found.low) / 2
    return found.misses >= SCHMIDT_MISSES and half <= max(0.05 * found.coverage, 0.001)
