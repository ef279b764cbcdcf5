"""The replications of one system in steady state."""

import math
from dataclasses import replace

from mrip.analyser.criteria.findings import NEAR_ZERO, Finding, Judge
from mrip.analyser.guards.duplicates import DuplicateStreamCheck
from mrip.analyser.samples.sample import DRY_GROWTH, Sample
from mrip.protocol.messages import Report
from mrip.results.text import counted
from mrip.settings.plan import Plan
from mrip.stats.auto import constants
from mrip.stats.combine import Doubt

PATIENCE, PATIENCE_EACH = 100_000_000, 10_000_000  # observations: in all, and of each replication
DRY_LENGTH = 4096  # of a replication at least, before an output that has stopped coming is doubted
OBSERVED_ONCE = "was observed only once in each replication"


class SteadySample(Sample):
    """Holds one report of each replication; `read` puts later ones in their place."""

    unit = "observation"
    misspelt_after = 20_000
    absent_after = 1_000_000

    def __init__(self, plan: Plan, system: int, earlier: list[Report]) -> None:
        """`earlier` are reports of other lengths, which no replication may repeat."""
        super().__init__(plan, system)
        self.duplicates = DuplicateStreamCheck(earlier)
        self._reports: list[Report] = []
        self.uneven = False  # whether the replications may differ widely in length
        self.under_way = 0  # replications, as its source counts them
        self._last_growth: dict[str, tuple[int, int]] = {}  # an estimate's count; the size, then
        self.cycles: dict[str, float] = {}  # by output, in observations

    @property
    def reports(self) -> list[Report]:
        return self._reports

    @property
    def patience(self) -> float:
        if self.plan.budgeted or self.plan.options.max_sim_time:
            return math.inf
        return max(PATIENCE, PATIENCE_EACH * len(self._reports))

    @property
    def audit_size(self) -> int:
        """More replications see no further in time, so each must still be long enough."""
        each = constants.AUDIT_OBSERVATIONS // constants.AUDIT_REPLICATIONS
        return max(constants.AUDIT_OBSERVATIONS, each * self.under_way)

    def read(self, reports: list[Report], uneven: bool = False) -> None:
        self._reports, self.uneven, self._findings = reports, uneven, {}

    def _judge(self, confidence: float | None) -> dict[str, Finding]:
        judge = Judge(self.plan, self.plan.steady, constants.UNVARIED_OBSERVATIONS)
        findings = judge.findings(self._reports, confidence, uneven=self.uneven)
        return {
            key: self._doubt_if_too_brief(self._doubt_if_dried_up(finding))
            for key, finding in findings.items()
        }

    def note_growth(self, findings: dict[str, Finding], size: int) -> None:
        """Remember at which size each estimate last had a new observation."""
        for key, finding in findings.items():
            if finding.count != self._last_growth.get(key, (None, 0))[0]:
                self._last_growth[key] = finding.count, size

    def _doubt_if_dried_up(self, finding: Finding) -> Finding:
        """An output that is no longer observed can never become precise."""
        count, since = self._last_growth.get(finding.target.key, (None, 0))
        replications = len(self._reports)
        long_enough = self.size >= max(DRY_GROWTH * since, DRY_LENGTH * replications)
        if not (finding.open and count and finding.count == count and long_enough):
            return finding
        if count <= replications and not self.plan.insists_on(finding.target):
            return replace(finding, exemption=OBSERVED_ONCE)
        reason = (
            f"it was observed {counted(count, 'time')} at the start, and not since. Leave it out "
            "by naming the estimates, or make the model a terminating one"
        )
        return finding.doubted(Doubt(reason, 4.0, lasting=True))

    def _doubt_if_too_brief(self, finding: Finding) -> Finding:
        least = self.plan.options.min_sim_time
        if not (least and self._reports):
            return finding
        waits_anyway = finding.doubt is not None and finding.doubt is not NEAR_ZERO
        if waits_anyway or finding.exemption:
            return finding
        times = [report.time for report in self._reports]
        reached = max(times) if self.uneven else min(times)
        if reached >= least:
            return finding
        growth = least / reached if reached else 4.0
        return finding.doubted(Doubt("min_sim_time asks for more", growth, floor=True))

    def _refuse_duplicates(self, final: bool) -> None:
        self.duplicates.refuse(self._reports, final)

    def note_cycles(self) -> None:
        """A longer run gives a finer length, until its cells are too long and give a false one."""
        reports = self._reports
        longest = max(reports, key=lambda report: report.count)
        for name, output in longest.outputs.items():
            known = self.cycles.get(name, output.cycle)
            agreeing = sum(bool(r.outputs.get(name, output).cycle) for r in reports)
            if output.cycle and abs(output.cycle / known - 1) < 0.1 and 2 * agreeing > len(reports):
                self.cycles[name] = output.cycle

    def warnings(self) -> list[str]:
        said = self._cycle_warnings()
        if skipped := sum(report.log.skipped for report in self._reports if report.log):
            said.append(f"{skipped:,} lines of the program's output were not observations")
        return said

    def _cycle_warnings(self) -> list[str]:
        if self.plan.options.period or self.plan.options.period_time or not self._reports:
            return []
        longest, said = max(self._reports, key=lambda report: report.count), []
        for name, length in self.cycles.items():
            about = float(f"{length:.3g}")
            text = f"{name} has a cycle of about {about:,g} observations"
            option = "period (--period)"
            if longest.time and name in longest.outputs:
                text += f", or {length * longest.time / longest.outputs[name].count:.3g} in time"
                option = f"period_time (--period-time) or {option}"
            said.append(f"{text}. Give its exact length as {option}, so that whole cycles count")
        return said

    def unseen(self, seen: int, length: int, time: float) -> str:
        """What `seen` observations could not have shown, in replications that went so far."""
        text = f"An event {self.rarest(seen)}"
        if time:
            return f"{text}, as could any change after simulated time {time:,.4g}."
        return f"{text}, as could any change after a replication's first {length:,}."
