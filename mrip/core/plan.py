"""The options resolved: for each estimate, its procedure and when it is precise enough."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from mrip.core.options import DEFAULT_PRECISION, Options
from mrip.core.streams import fresh_seed
from mrip.core.targets import Target
from mrip.errors import UsageError, unknown
from mrip.stats.auto.runs import AutoRuns, AutoRunsPercentile
from mrip.stats.auto.steady import Auto, AutoPercentile
from mrip.stats.catalogue import find_method, find_warmup
from mrip.stats.method import Method, StreamMethod
from mrip.stats.methods.independent import Independent, IndependentPercentile
from mrip.stats.methods.ir import Ir
from mrip.stats.track import Procedure
from mrip.stats.warmup import Warmup
from mrip.stats.warmup.count import Count


class Plan:
    """What workers and analyser agree on.

    With `exact`, named methods see every observation. With `fixed`, only the end is looked at.
    """

    def __init__(self, options: Options, *, exact: bool = False, fixed: bool = False) -> None:
        self.options, self.exact, self.fixed = options, exact, fixed
        self.seed = fresh_seed() if options.seed is None else options.seed
        self.pictured = True  # whether results keep what their pictures need
        self.named = _targets(options.estimate)
        self.mentioned = list(self.named)  # also those that only have a setting of their own
        self._relative = self._by_key(options.precision)
        self._absolute = self._by_key(options.abs_precision)
        self._methods = {key: find_method(m) for key, m in self._by_key(options.method).items()}
        self.warmup = find_warmup(options.warmup)
        self._procedures: dict[tuple[Target, bool], Procedure] = {}
        self.notes = self._check_methods()
        self.restarts = self._check_restarts()
        for target in self.named:
            self.procedure(target)

    def reseeded(self, seed: int) -> "Plan":
        """The plan of one experiment in a study."""
        plan = copy.copy(self)
        plan.seed, plan.pictured = seed, False
        return plan

    @property
    def budgeted(self) -> bool:
        options = self.options
        return bool(options.max_observations or options.max_time or options.max_sim_time)

    def targets(self, output: str) -> list[Target]:
        if not self.named:
            return [Target(output)]
        return [target for target in self.named if target.output == output]

    def goal(self, target: Target) -> tuple[float, float]:
        """The relative and the absolute half-width, either of which suffices; 0 for none."""
        relative = self._relative.get(target.key, self._relative.get(""))
        absolute = self._absolute.get(target.key, self._absolute.get("")) or 0.0
        return relative or (0.0 if absolute else DEFAULT_PRECISION), absolute

    def procedure(self, target: Target, runs: bool = False) -> Procedure:
        """How to estimate `target`, from one long run or from the results of many `runs`."""
        if (target, runs) not in self._procedures:
            self._procedures[target, runs] = self._procedure(target, runs)
        return self._procedures[target, runs]

    def _procedure(self, target: Target, runs: bool) -> Procedure:
        method = self._method(target)
        auto, p = isinstance(method, Auto), target.argument / 100
        chosen = self.warmup or (Count(0) if self.options.warmup_time else None)
        rule = Count(0) if runs else chosen or (Count(0) if auto else default_warmup(method))
        if target.statistic == "percentile":
            if isinstance(method, Independent):
                method = IndependentPercentile(p, self.options.confidence)
            elif runs:
                method = AutoRunsPercentile(p, self.options.confidence)
            else:
                method = AutoPercentile(p, cutting=not chosen)
        elif auto:
            method = AutoRuns(target.statistic) if runs else Auto(target.statistic, not chosen)
        threshold = target.argument if target.statistic == "probability" else None
        exact = self.exact and not (auto and not rule.revisable)
        procedure = Procedure(method, rule, target.statistic, threshold, exact)
        if procedure.pooled_cut and (isinstance(method, StreamMethod) or threshold is not None):
            raise UsageError(
                f"a pooled warm-up does not work with method {method.name!r} on {target.key}, "
                "which cannot go back to an earlier cut; use warmup='mser5' or a count"
            )
        return procedure

    def _method(self, target: Target) -> Method:
        method = self._methods.get(target.key) or self._methods.get("") or Auto()
        return method if _fits(method, target) else Auto()

    def _by_key(self, setting: Any) -> dict[str, Any]:
        """A setting by estimate; the key "" holds the one for all the rest."""
        if not isinstance(setting, Mapping):
            return {"": setting}
        by_key = {"": setting[""]} if "" in setting else {}
        for text in (text for text in setting if text != ""):
            target = Target.parse(text)
            if self.named and target not in self.named:
                raise UsageError(unknown("estimate", target.key, (t.key for t in self.named)))
            if not self.named and target.statistic != "mean":
                raise UsageError(f"{target.key} has a setting but is not estimated; name it too")
            by_key[target.key] = setting[text]
            self.mentioned.append(target)
        return by_key

    def _check_methods(self) -> list[str]:
        notes = []
        for key, method in self._methods.items():
            rest = [t for t in self.named if t.key not in self._methods] or [Target("OUTPUT")]
            targets = [Target.parse(key)] if key else rest
            misfits = [target for target in targets if not _fits(method, target)]
            can = f"method {label(method)!r} estimates a {' or '.join(method.statistics)}"
            if misfits == targets:
                wanted = replace(targets[0], statistic=method.statistics[0]).key
                raise UsageError(f"{can}, not {targets[0].key}; estimate {wanted}, or use 'auto'")
            notes += [f"{can}, so {target.key} uses 'auto'" for target in misfits]
            if method.caveat:
                notes.append(f"method {label(method)!r} {method.caveat}")
        return list(dict.fromkeys(notes))

    def _check_restarts(self) -> bool:
        restarting = [isinstance(self._method(target), Ir) for target in self.named]
        if any(restarting) and not all(restarting):
            raise UsageError("method 'ir' restarts the model, so other methods need their own run")
        return any(restarting)


def label(method: Method) -> str:
    return method.name or type(method).__name__


def default_warmup(method: Method) -> Warmup:
    return find_warmup(method.warmup) or Count(0)


def _fits(method: Method, target: Target) -> bool:
    if target.statistic == "percentile":
        return isinstance(method, Auto | Independent)
    return target.statistic.replace("probability", "mean") in method.statistics


def _targets(estimate: Any) -> list[Target]:
    if estimate is None:
        return []
    texts = (
        estimate if isinstance(estimate, Iterable) and not isinstance(estimate, str) else [estimate]
    )
    return list(dict.fromkeys(map(Target.parse, texts)))
