"""The options resolved: for each estimate, its procedure and when it is precise enough."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrip.errors import UsageError, unknown
from mrip.randomness import sites
from mrip.randomness.streams import fresh_seed
from mrip.settings.options import DEFAULT_CONFIDENCE, DEFAULT_PRECISION, Options
from mrip.stats.auto.steady import Auto
from mrip.stats.auto.totals import Cycle
from mrip.stats.catalogue import find_method, find_warmup
from mrip.stats.combine import HUGE, Doubt
from mrip.stats.method import label
from mrip.stats.methods.ir import Ir
from mrip.stats.procedures import RunProcedures, SteadyProcedures, fits
from mrip.stats.statistics.mean import Mean
from mrip.stats.statistics.ratio import Rate
from mrip.stats.statistics.target import Target, TargetIndex, setting_of
from mrip.stats.warmup.count import Count


class Plan:
    """What workers and analyser agree on.

    With `one_check`, the sample's size is given: only its end is checked, and named methods see
    every observation.
    """

    def __init__(self, options: Options, *, one_check: bool = False) -> None:
        self.options, self.one_check = options, one_check
        self.seed = fresh_seed() if options.seed is None else options.seed
        self.confidence = options.confidence or DEFAULT_CONFIDENCE
        self.detailed = True  # whether results keep what their pictures and hints need
        # The least data of a system that the user vouches for. It takes the place of every floor
        # of mrip's own: a method's, a first round's, and the audit.
        self.floor = options.min_observations
        # Whether an answer that has reached its precision is tested against further data.
        self.audited = not any([one_check, self.floor, options.replications])
        self.advises_forcing = True  # where probes find an event; a search cannot force one
        self.joint_groups = 1  # groups of saved data, this one included, that share a joint level
        self.site_naming = sites.namings()[0]  # for controls; a saved experiment brings its own
        self.keeps_arrays = False  # whether workers send also those that are not estimated
        self.named = _targets(options.estimate)
        self.mentioned = list(self.named)  # also those that only have a setting of their own
        self.awaited: list[Target] = []  # insisted on only while they are zero
        self._relative = self._by_key(options.precision)
        self._absolute = self._by_key(options.abs_precision)
        self._methods = {key: find_method(m) for key, m in self._by_key(options.method).items()}
        self._named_index, self._mentioned_index = (
            TargetIndex(self.named),
            TargetIndex(self.mentioned),
        )
        self._insisted = set(self.mentioned)
        self.warmup = find_warmup("auto" if options.warmup is None else options.warmup)
        self.caveats = self._check_methods()

        shared = self.named, self._methods, self.confidence_of_each(len(self.named)), one_check
        warmup = self.warmup
        if warmup is None and options.warmup_time:
            warmup = Count(0)
        self.steady = SteadyProcedures(*shared, warmup, self._cycle())
        self.runs = RunProcedures(*shared, count_given=bool(options.replications))
        self.restarts = self._check_restarts()
        if self.terminating:
            self.check_terminating()
        for target in self.named:
            self.steady[target]

    def reseeded(self, seed: int) -> "Plan":
        """The plan of one experiment in a study, or of a system with streams of its own."""
        plan = copy.copy(self)
        plan.seed = seed
        return plan

    def in_shares_of(self, size: float) -> "Plan":
        """With each `abs_precision` taken as a share of this size."""
        plan = copy.copy(self)
        plan._absolute = {key: size * each for key, each in self._absolute.items() if each}
        return plan

    def with_budgets(self, observations: int | None, seconds: float | None) -> "Plan":
        """For one part of an experiment. It keeps its floor, though it may not afford it."""
        plan = copy.copy(self)
        budgets: dict[str, Any] = {"max_observations": observations, "max_time": seconds}
        plan.options = replace(self.options, min_observations=None, **budgets)
        return plan

    def for_pilot_run(self, targets: list[Target], budget: int) -> "Plan":
        """To run until `auto` has no doubt about these estimates, or all, however imprecise."""
        plan = self.with_budgets(budget, None)
        plan.floor = None if self.floor is None else min(self.floor, budget)
        plan.options = replace(plan.options, joint=None)
        plan.named, plan._insisted = targets or self.named, set()
        plan._named_index = TargetIndex(plan.named)
        plan.awaited = self.mentioned  # an event may have yet to happen, but a price will not move
        plan._relative, plan._absolute = {}, {"": HUGE}
        return plan

    def for_windows(self) -> "Plan":
        """For probes in steady state. Each takes the start of a replication for a run."""
        keys = [in_a_window(target).key for target in self.named]
        return Plan(Options(estimate=keys or None, seed=self.seed, terminating=True))

    def for_given_data(self) -> "Plan":
        """To estimate from runs that were not chosen by their results, and to ask for no more."""
        plan = copy.copy(self)
        plan.floor = 1
        plan._insisted = set()
        return plan

    @property
    def terminating(self) -> bool:
        """Whether the options say so. Otherwise the model shows it, by returning a result."""
        options = self.options
        return bool(
            options.terminating
            or options.replications
            or options.result_file
            or options.every
            or self.restarts
        )

    @property
    def probed(self) -> bool:
        """Whether an answer is probed for rare events. One who gives a count vouches for it."""
        options = self.options
        if options.probe is None:
            return self.audited or bool(options.importance_sampling)
        return options.probe

    @property
    def asks_precision(self) -> bool:
        """One who gives a count of runs, and no precision, has not asked for the default one."""
        options = self.options
        return bool(options.precision or options.abs_precision or not options.replications)

    @property
    def budgeted(self) -> bool:
        """Whether the user has said how long to go on, so that mrip need never give up."""
        options = self.options
        return bool(options.max_observations or options.max_time or options.replications)

    def floor_or(self, usual: int) -> int:
        """The user's floor, or else this one of mrip's own."""
        return usual if self.floor is None else self.floor

    def waives(self, doubt: Doubt) -> bool:
        """Whether it only asks for a floor, and the user has given one."""
        return doubt.floor and self.floor is not None

    def confidence_of_each(self, estimates: int) -> float:
        """Bonferroni's inequality makes the intervals hold together, however they depend."""
        if not self.options.joint:
            return self.confidence
        return 1 - (1 - self.confidence) / max(estimates * self.joint_groups, 1)

    def insists_on(self, target: Target) -> bool:
        """Whether an estimate holds the analysis open even if it is constant, or never comes."""
        return target in self._insisted

    def names(self, output: str) -> bool:
        """Whether the user has named this output, in an estimate or in a setting for one."""
        return self._mentioned_index.covers(output)

    def estimates(self, output: str) -> bool:
        return not self.named or self._named_index.covers(output)

    def goal(self, target: Target) -> tuple[float, float]:
        """The relative and the absolute half-width, either of which suffices; 0 for none."""
        relative, absolute = setting_of(self._relative, target), setting_of(self._absolute, target)
        if not (relative or absolute):
            return DEFAULT_PRECISION, 0.0
        return relative or 0.0, absolute or 0.0

    def wanted(self, target: Target, value: float) -> float:
        """The half-width that is enough, for an estimate of this value."""
        relative, absolute = self.goal(target)
        return max(relative * abs(value), absolute) if relative else absolute

    def check_terminating(self) -> None:
        """Refuse the options that cannot take effect on a terminating model."""
        if not (self.restarts or isinstance(self.warmup, Count | None)):
            raise UsageError("a terminating model's warm-up is a count or warmup_time, not a rule")
        given = self.options.given()
        for name in ("period", "period_time", "min_sim_time", "pace"):
            if name in given:
                raise UsageError(
                    f"{name} is for steady state, and has no effect on a terminating model, "
                    "whose runs are independent; leave it out"
                )

    def refuse_unobserved(self) -> None:
        """Refuse the options that act on observations, for a model that only returns results."""
        options = self.options
        has_rate = any(isinstance(target.statistic, Rate) for target in self.named)
        idle = {
            "warmup": self.warmup not in (None, Count(0)),
            "warmup_time": options.warmup_time,
            "every": options.every,
            # It still says how long a run was, for a rate.
            "max_sim_time": options.max_sim_time and not has_rate,
        }
        for name in (name for name, given in idle.items() if given):
            raise UsageError(
                f"{name} has no effect, because the model returns its own results and observes "
                "nothing. Apply it inside the model, or give each observation to "
                "rep.observe(name, x, time) with terminating=True (--terminating)."
            )

    def refuse_automatic_warmup(self) -> None:
        """For terminating runs that observe. Without the option they have no warm-up."""
        has_another = self.restarts or self.options.warmup_time
        if self.options.warmup == "auto" and not has_another:
            raise UsageError(
                "warmup 'auto' is for steady state, and would drop nothing from terminating runs. "
                "Give their warm-up as a count or as warmup_time, or leave out terminating."
            )

    def _cycle(self) -> Cycle | None:
        options = self.options
        if not (options.period or options.period_time):
            return None
        if not all(isinstance(method, Auto) for method in self._methods.values()):
            raise UsageError("only method 'auto' can count whole cycles; leave the method out")
        if not isinstance(self.warmup, Count | None):
            raise UsageError("with a period, the warm-up is 'auto', a count or warmup_time")
        if options.period_time and self.warmup not in (None, Count(0)):
            raise UsageError("with period_time, give the warm-up as warmup_time, not as a count")
        return Cycle(options.period)

    def _by_key(self, setting: Any) -> dict[str, Any]:
        """A setting by estimate; the key "" holds the one for all the rest."""
        if not isinstance(setting, Mapping):
            return {"": setting}
        by_key = {}
        for text, value in setting.items():
            if text == "":
                by_key[""] = value
                continue
            target = Target.parse(text)
            if self.named and target not in self.named:
                raise UsageError(unknown("estimate", target.key, (t.key for t in self.named)))
            if not self.named and target != Target(target.output, Mean()):
                raise UsageError(f"{target.key} has a setting but is not estimated; name it too")
            by_key[target.key] = value
            self.mentioned.append(target)
        return by_key

    def _check_methods(self) -> list[str]:
        """Gives what the user should know of the chosen methods."""
        caveats = []
        for key, method in self._methods.items():
            rest = [t for t in self.named if t.key not in self._methods] or [Target("OUTPUT")]
            targets = [Target.parse(key)] if key else rest
            misfits = [target for target in targets if not fits(method, target)]
            can = f"method {label(method)!r} estimates a {' or '.join(method.statistics)}"
            if misfits == targets:
                fitting = f"{targets[0].output}:{method.statistics[0]}"
                raise UsageError(f"{can}, not {targets[0].key}; estimate {fitting}, or use 'auto'")
            caveats += [f"{can}, so {target.key} uses 'auto'" for target in misfits]
            if method.caveat:
                caveats.append(f"method {label(method)!r} {method.caveat}")
        return list(dict.fromkeys(caveats))

    def _check_restarts(self) -> bool:
        restarting = [isinstance(self.steady.method(target), Ir) for target in self.named]
        if any(restarting) and not all(restarting):
            raise UsageError("method 'ir' restarts the model, so other methods need their own run")
        return any(restarting)


def in_a_window(target: Target) -> Target:
    """What stands for an estimate of steady state, in the start of one replication."""
    if target.statistic == Mean() or not target.statistic.smooth:
        return Target(target.output)
    return replace(target, pooled=not target.of_totals)


def _targets(estimate: Any) -> list[Target]:
    if estimate is None:
        return []
    texts = estimate if isinstance(estimate, list) else [estimate]
    return list(dict.fromkeys(map(Target.parse, texts)))
