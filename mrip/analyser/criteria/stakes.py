"""What an answer stakes on one estimate or difference, for probes to put to the test."""

import math
from dataclasses import dataclass

from mrip.analyser.criteria.findings import NEVER_VARIED, Finding
from mrip.analyser.samples.sample import Sample


@dataclass(frozen=True)
class Stake:
    """An estimate of one system, or the first's less the second's, and how far off it may be."""

    finding: Finding  # of the first system, or of the difference
    samples: tuple[Sample, ...]
    leeway: float  # mostly the half-width of its interval; 0 if it has never varied
    variance: float  # of the estimate, without controls
    side: float = 0.0  # 1 if only a rise could harm the answer, and −1 if only a fall


def stakes_of(findings: dict[str, Finding], *samples: Sample, unit: float = 1.0) -> list[Stake]:
    """Of those that a rare event could make wrong. `unit` is what a finding of 1 stands for."""
    stakes = []
    for finding in filter(_is_at_stake, findings.values()):
        found = finding.interval
        leeway = found.half_width if math.isfinite(found.half_width) else 0.0
        variance = (found.plain or found).variance
        stakes.append(Stake(finding, samples, unit * leeway, unit**2 * variance))
    return stakes


def _is_at_stake(finding: Finding) -> bool:
    """Order statistics hold whatever the tail is like, and published methods stay as published."""
    if finding.exemption not in ("", NEVER_VARIED):
        return False
    return finding.by_auto and finding.target.statistic.smooth
