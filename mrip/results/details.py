"""What a result keeps for its pictures, and the charts that are made of it."""

import math
from dataclasses import dataclass, field

import numpy as np

from mrip.results.charts import GREY, Chart, Mark, Points, Rule, ShadedBand, Span, Staircase
from mrip.results.estimate import Estimate

MOST_BARS = 40


@dataclass(frozen=True)
class Details:
    """For one estimate."""

    history: list[list[float]] = field(default_factory=list)  # observations, value, low, high
    profile: list[list[float]] = field(default_factory=list)  # a segment's end, and its mean
    replications: list[list[float]] = field(default_factory=list)  # stream, value, low, high
    cut: float = 0.0  # the mean warm-up of a replication


def welch(profiles: list[list[list[float]]]) -> list[list[float]]:
    """The output averaged over the replications that reach each segment."""
    arrays = [np.array(profile) for profile in profiles if profile]
    if not arrays:
        return []
    ends = max(arrays, key=lambda profile: profile[0, -1])[0]
    edges = np.append(0.0, ends)
    totals, lengths = np.zeros(len(ends)), np.zeros(len(ends))
    for own_ends, means in arrays:
        own = np.append(0.0, own_ends)
        totals += np.diff(np.interp(edges, own, np.append(0.0, np.cumsum(means * np.diff(own)))))
        lengths += np.diff(np.minimum(edges, own[-1]))
    return np.array([ends, totals / lengths]).T.tolist()


def narrowing_chart(name: str, details: Details, final: Estimate, unit: str) -> Chart:
    count, value, low, high = np.array(details.history).T.tolist()
    marks: list[Mark] = [
        ShadedBand(count, low, high, "interval"),
        Points(count, value, label="estimate"),
    ]
    if math.isfinite(final.value + final.wanted):
        marks.append(Rule(final.value - final.wanted, "target", dashed=True))
        marks.append(Rule(final.value + final.wanted, dashed=True))
    # A wild start must not squeeze the end into a line.
    reach = 10 * float(np.fmax(final.wanted, final.half_width))
    limits = (final.value - reach, final.value + reach) if reach > 0 else None
    title = f"{name} as the {unit} add up"
    return Chart(title, f"{unit} in all", marks, x_scale="counts", y_limits=limits)


def welch_chart(name: str, details: Details, replications: int) -> Chart:
    ends, means = np.array(details.profile).T.tolist()
    start = ends[0] / 2
    marks: list[Mark] = [Staircase([start, *ends], means)]
    if details.cut > start:
        marks += [Span(start, details.cut, "warm-up", True, GREY), Rule(details.cut, vertical=True)]
    averaged = ", averaged over replications" if replications > 1 else " over the replication"
    x_label = "observation within a replication"
    return Chart(name + averaged, x_label, marks, x_scale="counts")


def replications_chart(name: str, details: Details, final: Estimate) -> Chart:
    stream, value, low, high = np.array(details.replications).T.tolist()
    marks: list[Mark] = [Points(stream, value, (low, high), joined=False)]
    if math.isfinite(final.half_width):
        marks.append(Span(final.low, final.high, "combined"))
    return Chart(f"{name} in each replication", "replication", marks, x_scale="whole")


def distribution_chart(name: str, values: list[float], mean: Estimate | None) -> Chart:
    data = np.array(values)
    bins = np.linspace(data.min(), data.max(), min(2 * round(len(data) ** (1 / 3)), MOST_BARS) + 2)
    if (data == data.round()).all() and np.ptp(data) <= MOST_BARS:
        bins = np.arange(data.min() - 0.5, data.max() + 1)
    counts, edges = np.histogram(data, bins if bins[0] < bins[-1] else 1)
    marks: list[Mark] = [Staircase(edges.tolist(), counts.tolist(), filled=True)]
    if mean and math.isfinite(mean.half_width):
        marks.append(Span(mean.low, mean.high, "interval of the mean", vertical=True))
        marks.append(Rule(mean.value, vertical=True))
    return Chart(f"{name} over {len(data):,} runs", name, marks, "runs")
