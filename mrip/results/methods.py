"""The sentences of a paragraph on the method, from what an experiment has really done."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mrip.results import citations
from mrip.results.curve import Curve, widest
from mrip.results.difference import Difference
from mrip.results.estimate import SET_ASIDE, Estimate
from mrip.results.names import Names
from mrip.results.paper import failures
from mrip.results.provenance import AWAITED, LACKING, Provenance, stated
from mrip.results.rare_event import RareEvent
from mrip.results.text import all_listed, counted, duration, listed, rough, unit_of
from mrip.settings.options import DEFAULT_PRECISION
from mrip.stats.statistics.target import Target

Keyed = Sequence[tuple[str, Estimate | Curve]]  # several systems may each have one key

SYSTEMS_NAMED = 8  # that a sentence names
_NOT_RECORDED = "An earlier release made this result, and did not record its other settings."


@dataclass(frozen=True)
class Account:
    """Each method gives its sentences, or none if it has nothing to say."""

    provenance: Provenance
    terminating: bool
    confidence: float
    seed: int | None  # None for saved output
    versions: Mapping[str, str]
    estimates: Keyed  # of single systems

    @property
    def unit(self) -> str:
        return unit_of(self.terminating)

    @property
    def level(self) -> str:
        return f"{100 * self.confidence:g}%"

    @property
    def _options(self) -> dict[str, Any]:
        return self.provenance.options

    @property
    def _was_live(self) -> bool:
        """Whether mrip ran the model, and has noted how."""
        return self.seed is not None and self.provenance.is_recorded

    # The data.

    def base_settings(self, names: Names) -> list[str]:
        settings = _settings(self.provenance.params, names)
        return [f"The base settings were {settings}."] if settings else []

    def systems(self, failed: list[str]) -> list[str]:
        """The data of several, of which these had none."""
        said = failures(failed)
        return (
            said
            + self.data("Each of the others" if failed else "Each")
            + self.common_random_numbers()
        )

    def data(self, of_what: str) -> list[str]:
        """`of_what` begins the sentence, as "Each system" does."""
        data = self.provenance.data_of_each(self.terminating)
        if not data:
            return []
        if self.seed is None:
            taken = "as independent" if self.terminating else "to be of a steady state"
            return [f"{of_what} had {data}, which were taken {taken}.", *self._warm_up()]
        if self.terminating:
            first = f"{of_what} was simulated for {data}, which were terminating and independent."
        else:
            first = (
                f"{of_what} was simulated in steady state for {data}, by the method of multiple "
                f"independent replications in parallel ({citations.MRIP})."
            )
        return [first, *self._horizon(), *self._warm_up(), *self._cycles()]

    def _horizon(self) -> list[str]:
        if not (time := self._options.get("max_sim_time")):
            return []
        return [f"No {self._part} went beyond simulated time {time:g}."]

    @property
    def _part(self) -> str:
        return "run" if self.terminating else "replication"

    def _warm_up(self) -> list[str]:
        rules, said = self.provenance.warmup_rules, []
        if time := self._options.get("warmup_time"):
            said.append(f"Observations before simulated time {time:g} were discarded as warm-up.")
        if len(rules) == 1 and rules[0].isdigit() and int(rules[0]):
            length = counted(int(rules[0]), "observation")
            return [*said, f"In each {self._part}, a warm-up of {length} was discarded."]
        if self.terminating or rules == ["0"]:
            return said or (["mrip discarded no warm-up."] if rules else [])
        if not (rules and (dropped := self._dropped())):
            return said
        how = all_listed([citations.WARMUPS.get(rule, f"the rule {rule}") for rule in rules])
        return [*said, f"The warm-up was found by {how}; it took {dropped} of the observations."]

    def _dropped(self) -> str:
        numbers = (each for _, each in self.estimates if isinstance(each, Estimate) and each.n)
        shares = sorted(each.discarded / (each.n + each.discarded) for each in numbers)
        ends = (f"{100 * share:.2g}%" for share in shares[:1] + shares[-1:])
        return " to ".join(dict.fromkeys(ends))

    def _cycles(self) -> list[str]:
        if period := self._options.get("period"):
            return [f"Only whole cycles of {period:,} observations were counted."]
        if time := self._options.get("period_time"):
            return [f"Only whole cycles of {time:g} in simulated time were counted."]
        return []

    def common_random_numbers(self) -> list[str]:
        if not self._was_live:
            return []
        if self.provenance.common_random_numbers:
            return ["The systems had common random numbers."]
        return ["Each system had random numbers of its own."]

    # The intervals.

    def intervals(self) -> list[str]:
        shown = [(key, each) for key, each in self.estimates if each.method != SET_ASIDE]
        made = [(key, each) for key, each in shown if _has_interval(each)]
        said = []
        for method in dict.fromkeys(each.method for _, each in made):
            own = [(key, each) for key, each in made if each.method == method]
            if method == "auto":
                said += self._by_auto(own)
                continue
            names = listed(list(dict.fromkeys(key for key, _ in own)))
            how = _cited(method)
            said.append(f"For {names}, {self.level} confidence intervals were made by {how}.")
        numbers = [each for _, each in shown if isinstance(each, Estimate)]
        if any(each.variance == 0 < each.half_width for each in numbers):
            said.append(
                "An output that never varied has a bound from the chance of an unseen event."
            )
        if any(map(_is_cut, shown)):
            said.append("The intervals of shares were cut at 0 and 1.")
        if self._options.get("joint"):
            said.append("The intervals of one system hold jointly (Bonferroni).")
        if self.provenance.lacks_runs([each for _, each in shown], self.terminating):
            said.append(LACKING)
        return said + self._of_controls() + self._of_forcing()

    def methods_chosen(self) -> list[str]:
        return list(map(_cited, self._options.get("methods", ())))

    def _by_auto(self, estimates: Keyed) -> list[str]:
        targets = [Target.parse(key) for key, _ in estimates]
        curves = [each for _, each in estimates if isinstance(each, Curve)]
        said = []
        if not self.terminating:
            said.append(
                f"The {self.level} confidence intervals rest on overlapping batch means "
                f"({citations.OBM}), pooled over the replications and widened for skewness."
            )
        elif any(target.statistic.smooth for target in targets):
            first = f"The {self.level} confidence intervals are Student's t intervals over the runs"
            is_textbook = self._options.get("replications") or not self.provenance.is_recorded
            said.append(f"{first}." if is_textbook else f"{first}, widened for skewness.")
        if any(t.statistic.smooth and (t.of_totals or t.statistic.of_squares) for t in targets):
            said.append("Ratios, variances and pooled statistics use the delta method.")
        if not all(target.statistic.smooth for target in targets):
            said.append(self._of_percentiles([t for t in targets if not t.statistic.smooth]))
        if curves:
            said.append(
                "The band of a curve holds at all its steps at once; its level was set by "
                "flipping the signs of the runs' deviations at random."
            )
        if curves and (pad := self._options.get("pad")):
            value = "their last value" if pad == "last" else "zero"
            said.append(f"Runs that ended early were continued at {value}.")
        return said

    def _of_percentiles(self, targets: list[Target]) -> str:
        ways = {
            "order statistics" if self.terminating and not each.pooled else "the share below them"
            for each in targets
        }
        return f"Percentiles have {self.level} intervals from {' or '.join(sorted(ways))}."

    def _of_controls(self) -> list[str]:
        every = [each for _, each in self.estimates if isinstance(each, Estimate)]
        if not (controlled := sum(bool(each.plain) for each in every)):
            return []
        which = "All estimates" if controlled == len(every) else "Some of the estimates"
        return [f"{which} use {citations.CONTROLS}."]

    def _of_forcing(self) -> list[str]:
        if not (share := self.provenance.forced_share):
            return []
        return [
            f"Where a rare event was found, it was forced in up to {share:.0%} of the runs, by "
            f"importance sampling from a defensive mixture ({citations.IMPORTANCE})."
        ]

    def differences(self, every: Sequence[Difference], names: Names) -> list[str]:
        baselines = list(dict.fromkeys(names.system(each.baseline) for each in every))
        what = f"The differences from {baselines[0]}" if len(baselines) == 1 else "The differences"
        said = [f"{what} have intervals that hold jointly at {self.level} (Bonferroni)."]
        found = [(Target.parse(key), own) for each in every for key, own in each.items()]
        smooth = {own.method for target, own in found if target.statistic.smooth}
        if "paired" in smooth:
            said.append(f"They rest on paired {self._part}s, and are widened if plainly skewed.")
        if "unpaired" in smooth or not all(target.statistic.smooth for target, _ in found):
            which = "Without pairs, and for percentiles, they" if "paired" in smooth else "They"
            said.append(f"{which} follow from the systems' own intervals ({citations.RECOVERY}).")
        if any(each.relative for each in every):
            said.append(f"Percent changes allow for the baseline's error ({citations.FIELLER}).")
        return said

    # How it ended.

    def stopping(self, statuses: Sequence[str], of_what: str = "estimate") -> list[str]:
        """With a status for each system that was stopped on its own."""
        if not self._was_live:
            return []
        endings = list(dict.fromkeys(s for s in statuses if s not in ("converged", "complete")))
        if count := self._options.get("replications"):
            said = f"The number of runs, {count:,}, was given, and not left to a stopping rule"
            return [f"{said}{self._cut_short(endings, statuses)}."]
        said = f"Sampling {'was to go' if endings else 'went'} on until {self._goal(of_what)}"
        if any(each.method == "auto" for _, each in self.estimates):
            said += ", and there were enough data to trust the intervals"
        if least := self._options.get("min_observations"):
            said += f", with a minimum of {counted(least, self.unit)}"
        if time := self._options.get("min_sim_time"):
            said += f", and not before simulated time {time:g}"
        return [f"{said}{self._cut_short(endings, statuses)}."]

    def _goal(self, of_what: str) -> str:
        relative, absolute = (self._options.get(name) for name in ("precision", "abs_precision"))
        limits = _by_estimate(relative, lambda share: f"{100 * share:g}% of the {of_what}")
        limits += _by_estimate(absolute, lambda width: f"{width:g}")
        has_a_default = any(not isinstance(s, dict) or "" in s for s in (relative, absolute) if s)
        if not has_a_default:
            default = f"{100 * DEFAULT_PRECISION:g}% of the {of_what}"
            limits.append(f"{default} for any other" if limits else default)
        return f"every half-width was at most {', or '.join(limits)}"

    def _cut_short(self, endings: list[str], statuses: Sequence[str]) -> str:
        if not endings:
            return ""
        said = f"; but {' or '.join(map(self.ending, endings))}"
        if len(statuses) > 1:
            said += f", for {sum(s in endings for s in statuses)} of the {len(statuses)} systems"
        return said

    def ending(self, status: str) -> str:
        """Of one that did not converge."""
        budget = self._options.get(status)
        if budget and status == "max_observations":
            return f"a budget of {counted(budget, self.unit)} ended it"
        if budget and status == "max_time":
            return f"a budget of {duration(budget)} ended it"
        if status == "incomplete":
            return "some systems failed or never settled, and were left out"
        return f"it ended early, with the status {status}"

    def checks(self, events: Sequence[RareEvent]) -> list[str]:
        """The probes and the audit."""
        own = self.provenance
        if not self._was_live:
            return []
        probes = counted(own.probes, "further run" if self.terminating else "short replication")
        probed = f"The model was probed for rare events in {probes}, by moving single random draws"
        probed += " into their tails"
        if events:
            chances = [f"1 in {rough(1 / each.chance)}" for each in events]
            count = len({(each.place, each.draw) for each in events})
            found = "a rare event" if count == 1 else f"{count} rare events"
            said = [
                f"{probed}. That found {found}, with a chance of about "
                f"{listed(list(dict.fromkeys(chances)))} {self.unit}s."
            ]
        elif own.probes:
            short = "" if own.probes_finished else ", but the probes could not clear every draw"
            said = [f"{probed}; none was found{short}."]
        else:
            said = ["The model was not probed for rare events."]
        if own.awaits_event:
            said.append(AWAITED)
        if own.audited:
            data = counted(own.audited, self.unit)
            said.append(f"The answer was checked against further data, up to {data} in all.")
        return said

    def doubts(self, reported: Sequence[Estimate | Curve], noun: str = "intervals") -> list[str]:
        said = []
        if doubtful := sum(each.doubtful and _has_interval(each) for each in reported):
            which = f"{doubtful} of the {len(reported)} {noun}" if reported[1:] else "the interval"
            said.append(f"mrip marked {which} as doubtful: coverage may be below {self.level}.")
        if lacking := sum(not _has_interval(each) for each in reported):
            which = f"{lacking} of the {len(reported)}" if reported[1:] else "The estimate"
            said.append(f"{which} had no interval.")
        return said

    def software(self) -> list[str]:
        versions = {"mrip": "", "python": "", **self.versions, **self.provenance.libraries}
        names = [
            f"{citations.spelt(name)} {version}" for name, version in versions.items() if version
        ]
        said = [] if self.seed is None else [f"The seed was {self.seed}."]
        if self.provenance.was_timed:
            said.append("It does not reproduce the result alone, since timing had a part too.")
        said.append(f"The software was {all_listed(names)}.")
        return said if self.provenance.is_recorded else [*said, _NOT_RECORDED]


def _cited(method: str) -> str:
    return citations.METHODS.get(method, f"the method {method}")


def _has_interval(item: Estimate | Curve) -> bool:
    return not math.isnan(widest(item) if isinstance(item, Curve) else item.half_width)


def _is_cut(item: tuple[str, Estimate | Curve]) -> bool:
    key, each = item
    if isinstance(each, Curve) or Target.parse(key).statistic.of_squares:
        return False
    meets_an_end = each.low == 0 or each.high == 1
    return meets_an_end and each.high - each.low < 2 * each.half_width * (1 - 1e-9)


def _by_estimate(setting: Any, worded: Callable[[float], str]) -> list[str]:
    if not isinstance(setting, dict):
        return [worded(setting)] if setting else []
    return [f"{worded(each)} for {key or 'any other'}" for key, each in setting.items()]


def subject_of(model: str, params: Mapping[str, Any], seed: int | None, names: Names) -> str:
    """To begin a sentence with."""
    if seed is None:
        return f"The saved output ({model})"
    settings = _settings(stated(params), names)
    return f"The model {model}, with {settings}," if settings else f"The model {model}"


def _settings(params: Mapping[str, str], names: Names) -> str:
    settings = [f"{names.label(name)}={value}" for name, value in params.items() if value]
    if others := [names.label(name) for name, value in params.items() if not value]:
        values = "given values" if others[1:] else "a given value"
        settings.append(f"{values} of {all_listed(others)}")
    return all_listed(settings) if settings else ""
