"""Saved output as a source of data: its values go through a worker's summaries, into a sample."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrip.analyser.samples.sample import Sample
from mrip.analyser.samples.saved_runs import Explain, SavedRunSample
from mrip.analyser.samples.steady_sample import SteadySample
from mrip.errors import NeedsOption, UsageError
from mrip.protocol.messages import OBSERVATIONS, Report, Runs
from mrip.protocol.outputs import Outputs
from mrip.protocol.status import Status
from mrip.protocol.steps import Steps
from mrip.results.runs import RunTable
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.stats.statistics.ratio import Quotient
from mrip.stats.summaries.cells import Floats, Series
from mrip.stats.warmup.mser import Mser5Cut
from mrip.worker.link import Pulse, Unlinked
from mrip.worker.observing.clock import Clock
from mrip.worker.observing.run_columns import RunColumns, RunResult, add_paths
from mrip.worker.observing.run_summaries import Averages
from mrip.worker.observing.traces import Path

MOST_SERIES = 20_000  # replications times outputs, in steady state
MOST_RESULTS = 2_000_000  # runs times outputs
MOST_HELD = 100_000_000  # values, for the methods that need every one


class NoMoreData:
    """The `Sampler` of saved output, whose sample is whole from the start."""

    def grow_to(self, sizes: object, deadline: float) -> Steps[None]:
        yield from ()

    def ending(self) -> Status | None:
        return Status.INSUFFICIENT_DATA

    def read_early(self, final: bool) -> bool:
        return False


class Saved:
    """The data of one system. Replications are known by any numbers, and keep their order."""

    plan: Plan
    explain: Explain  # why neighbouring runs are alike, if they are
    groups = 1  # in the table, this one included
    warnings: Sequence[str] = ()  # that making the sample gave cause for

    def add(self, replication: int, name: str, block: Floats) -> None:
        raise NotImplementedError

    def replications(self) -> list[int]:
        raise NotImplementedError

    @property
    def is_one_run(self) -> bool:
        """Of a terminating model, so that it has no interval."""
        return False

    def sample(self, dropped: set[str], order: list[int] | None = None) -> Sample:
        """Without the `dropped` outputs. A comparison gives the `order` in which runs pair."""
        raise NotImplementedError


class SavedReplications(Saved):
    """Saved output of a steady-state model, with one long series for each replication."""

    def __init__(self, options: Options) -> None:
        plan = Plan(options, one_check=True)
        for target in plan.named:
            if target.pooled:
                raise UsageError(f"{target.key} is for terminating runs; give --terminating")
        # With every observation at hand, a pooled cut can be exact.
        pooled = isinstance(plan.warmup, Mser5Cut) and plan.warmup.pooled
        self._rule = plan.warmup if pooled else None
        self.plan = Plan(replace(options, warmup=0), one_check=True) if pooled else plan
        self._held: dict[str, dict[int, list[Floats]]] = defaultdict(lambda: defaultdict(list))
        self._outputs: dict[int, Outputs] = {}
        self._series: set[tuple[int, str]] = set()
        self._values = 0

    def add(self, replication: int, name: str, block: Floats) -> None:
        if replication not in self._outputs:
            self._outputs[replication] = Outputs(self.plan.steady, detailed=True)
        if not block.size:
            return
        self._count(replication, name, block)
        if self._rule:
            self._held[name][replication].append(block.copy())
        else:
            self._outputs[replication].add(name, block)

    def replications(self) -> list[int]:
        return list(self._outputs)

    def sample(self, dropped: set[str], order: list[int] | None = None) -> SteadySample:
        self.warnings = [text for name in self._held if (text := self._cut_together(name))]
        reports = []
        for number, outputs in enumerate(self._outputs.values()):
            kept = {name: each for name, each in outputs.report().items() if name not in dropped}
            reports.append(Report(number, outputs.busiest, kept))
        sample = SteadySample(self.plan, 0, [])
        sample.read(reports)
        sample.note_cycles()
        return sample

    def _count(self, replication: int, name: str, block: Floats) -> None:
        self._series.add((replication, name))
        if len(self._series) > MOST_SERIES:
            raise UsageError(
                f"there are more than {MOST_SERIES:,} series (replications times outputs). If each "
                "is one day or one trial, give --terminating; or else name fewer estimates."
            )
        procedures = self.plan.steady
        if self._rule or any(procedures[target].exact for target in procedures.targets(name)):
            self._values += block.shape[1]
            if self._values > MOST_HELD:
                raise UsageError(
                    f"this method or warm-up holds every value, and there are over {MOST_HELD:,}. "
                    "Use 'auto', which has no limit."
                )

    def _cut_together(self, name: str) -> str:
        assert self._rule
        whole = {n: np.concatenate(blocks, axis=1) for n, blocks in self._held[name].items()}
        shortest = min(block.shape[1] for block in whole.values())
        cut = self._rule.cut(Series.of(np.mean([b[0, :shortest] for b in whole.values()], axis=0)))
        for number, block in whole.items():
            self._outputs[number].add(name, block[:, :cut], keep=False)
            if cut is not None:
                self._outputs[number].add(name, block[:, cut:])
        return "" if cut is not None else f"{name}: MSER-5 finds no valid cut; collect 10% more"


class _Terminating(Saved):
    """Saved output of a terminating model. A subclass says what one run is."""

    def __init__(self, options: Options) -> None:
        self.plan = Plan(replace(options, terminating=True), one_check=True)

    def runs(self, dropped: set[str], order: list[int]) -> Runs:
        raise NotImplementedError

    @property
    def is_one_run(self) -> bool:
        return len(self.replications()) == 1

    def sample(self, dropped: set[str], order: list[int] | None = None) -> SavedRunSample:
        runs = self.runs(dropped, self.replications() if order is None else order)
        sample = SavedRunSample(self._plan_for(runs), runs, self.explain, self.groups, order)
        sample.table = RunTable(spool=True)
        sample.read_to(runs.stop)
        return sample

    def _plan_for(self, runs: Runs) -> Plan:
        """The number of runs was not chosen by their results, so it counts as given."""
        if runs.stop < 2:
            raise NeedsOption(
                "one run gives no interval. Give several files or runs.",
                by="If a column tells the runs apart, name it with --by.",
            )
        if runs.stop < (least := self.plan.floor_or(0)):
            raise UsageError(
                f"min_observations asks for {least:,} runs, and there are {runs.stop:,}"
            )
        plan = Plan(
            replace(self.plan.options, replications=runs.stop, min_observations=None),
            one_check=True,
        )
        plan.joint_groups = self.plan.joint_groups
        return plan


class SavedRuns(_Terminating):
    """Each replication is one run, which counts with its averages."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._pulse, self._clock = Pulse(Unlinked()), Clock(options)
        self._ratios = [t.key for t in self.plan.named if isinstance(t.statistic, Quotient)]
        self._averages: dict[int, Averages] = {}
        self._totals: dict[tuple[int, str], Floats] = {}
        self._names: set[str] = set()

    def add(self, replication: int, name: str, block: Floats) -> None:
        if replication not in self._averages:
            self._averages[replication] = Averages(self.plan, self._pulse)
        self._names.add(name)
        if len(self._averages) * len(self._names) > MOST_RESULTS:
            raise UsageError(f"runs times outputs is over {MOST_RESULTS:,}; name fewer estimates")
        if name not in self._ratios:
            return self._averages[replication].record({name: block}, self._clock)
        skipped = self.plan.options.warmup if isinstance(self.plan.options.warmup, int) else 0
        before = self._totals.get((replication, name), np.zeros(3))
        kept = block[:, max(skipped - int(before[2]), 0) :]
        self._totals[replication, name] = before + np.append(kept.sum(axis=1), block.shape[1])

    def replications(self) -> list[int]:
        return list(self._averages)

    def runs(self, dropped: set[str], order: list[int]) -> Runs:
        columns = RunColumns(0)
        for replication in order:
            averages = self._averages[replication]
            result = RunResult({n: x for n, x in averages.results().items() if n not in dropped})
            result.facts = {OBSERVATIONS + name: count for name, count in averages.counts.items()}
            for target in self.plan.named:
                nothing = np.zeros(target.statistic.totals_per_run)
                if target.pooled:
                    pooled = averages.pooled(target)
                    result.totals[target.key] = nothing if pooled is None else pooled
                elif target.of_totals:
                    result.totals[target.key] = self._totals.get(
                        (replication, target.key), nothing
                    )[:2]
            columns.add(result)
        return columns.message()


class SavedCurves(_Terminating):
    """Each replication is one run, with a row for each step. Blocks hold values and their steps."""

    def __init__(self, options: Options, pooled: bool = False) -> None:
        """If a column is `pooled`, the rows that share a run and a step are averaged."""
        super().__init__(options)
        self._pooled = pooled
        if self.plan.warmup:
            raise UsageError("a curve shows its start, and has no warm-up; leave that out")
        self._blocks: dict[int, dict[str, list[Floats]]] = defaultdict(lambda: defaultdict(list))
        self._values = 0

    def add(self, replication: int, name: str, block: Floats) -> None:
        self._blocks[replication][name].append(block)
        self._values += block.size
        if self._values > MOST_HELD:
            raise UsageError(f"there are over {MOST_HELD:,} values; name fewer estimates")

    def replications(self) -> list[int]:
        return list(self._blocks)

    def runs(self, dropped: set[str], order: list[int]) -> Runs:
        columns = RunColumns(0)
        for replication in order:
            own = self._blocks[replication].items()
            paths = {
                name: _path(blocks, self._pooled) for name, blocks in own if name not in dropped
            }
            result = RunResult({name: path.signature() for name, path in paths.items()})
            add_paths(self.plan, result, paths)
            for target in (each for each in self.plan.named if each.of_totals):
                result.totals[target.key] = np.zeros(target.statistic.totals_per_run)
            columns.add(result)
        return columns.message()


def _path(blocks: list[Floats], pooled: bool) -> Path:
    y, x = np.concatenate(blocks, axis=1)
    steps, places, rows = np.unique(x, return_inverse=True, return_counts=True)
    if rows.max() > 1 and not pooled:
        raise NeedsOption(
            f"one run has the step {steps[(rows > 1).argmax()]:g} twice, so its rows are of "
            "several runs, scenarios or agents.",
            by="Name the column that tells the runs apart with --by.",
            group="Name any that tells scenarios apart with --group.",
            pool="To average over agents, name their column with --pool.",
        )
    totals, counts = np.bincount(places, np.nan_to_num(y)), np.bincount(places, ~np.isnan(y))
    return Path(totals / np.where(counts, counts, np.nan), steps)


class SavedRows(_Terminating):
    """Each row is one run. An empty cell must be given as NaN, to keep the rows in line."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if self.plan.warmup or any(target.pooled for target in self.plan.named):
            raise UsageError(
                "a warm-up and ':pooled' need several rows for each run, and here each row is "
                "one. Leave them out, or name the column that tells the runs apart with --by."
            )
        self._blocks: dict[str, list[Floats]] = defaultdict(list)
        self._values = 0

    def add(self, replication: int, name: str, block: Floats) -> None:
        self._blocks[name].append(block.copy())
        self._values += block.size
        if self._values > MOST_HELD:
            raise UsageError(f"there are over {MOST_HELD:,} results; name fewer estimates")

    def replications(self) -> list[int]:
        return []

    @property
    def is_one_run(self) -> bool:
        return all(sum(block.shape[1] for block in own) < 2 for own in self._blocks.values())

    def runs(self, dropped: set[str], order: list[int]) -> Runs:
        whole = {n: np.concatenate(b, axis=1) for n, b in self._blocks.items() if n not in dropped}
        count = max(block.shape[1] for block in whole.values())
        keys = {target.key for target in self.plan.named if target.of_totals}
        values: dict[str, bytes] = {}
        totals: dict[str, bytes] = {}
        for name, block in whole.items():
            padded = np.pad(block, [(0, 0), (0, count - block.shape[1])], constant_values=math.nan)
            (totals if name in keys else values)[name] = padded.T.astype("<f8").tobytes()
        return Runs(0, count, values, totals=totals)


class SavedUndecided(Saved):
    """Replications that prove to be runs if none of them has more than one row."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._steady = SavedReplications(options)
        self.plan = self._steady.plan
        self._single: dict[tuple[int, str], Floats] | None = {}

    def add(self, replication: int, name: str, block: Floats) -> None:
        single = self._single
        if single is not None and block.shape[1] <= 1 and (replication, name) not in single:
            single[replication, name] = block.copy()
            if len(single) > MOST_RESULTS:
                raise UsageError(
                    f"runs times outputs is over {MOST_RESULTS:,}; name fewer estimates"
                )
            return
        self._pour(self._steady)
        self._steady.add(replication, name, block)

    def decided(self) -> Saved:
        if self._single and len({replication for replication, _ in self._single}) > 1:
            return self._pour(SavedRuns(self._options))
        return self._pour(self._steady)

    def _pour(self, into: Saved) -> Saved:
        for (replication, name), block in (self._single or {}).items():
            into.add(replication, name, block)
        self._single = None
        return into
