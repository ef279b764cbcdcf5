"""The worker's summaries and the analyser's judgement, on observations that already exist."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from mrip.core.analyser import Analyser
from mrip.core.options import Options
from mrip.core.outputs import Outputs
from mrip.core.plan import Plan
from mrip.core.protocol import Report
from mrip.core.result import Result
from mrip.errors import UsageError
from mrip.stats.series import Floats, Series
from mrip.stats.warmup.mser import Mser5Cut


class Offline:
    def __init__(self, options: Options) -> None:
        plan = Plan(options, exact=True, fixed=True)
        pooled = isinstance(plan.warmup, Mser5Cut) and plan.warmup.pooled
        # With every observation at hand, a pooled cut can be exact.
        self._rule = plan.warmup if pooled else None
        self._plan = Plan(replace(options, warmup=0), exact=True, fixed=True) if pooled else plan
        self._held: dict[str, dict[int, list[Floats]]] = defaultdict(lambda: defaultdict(list))
        self._replications: dict[int, Outputs] = defaultdict(lambda: Outputs(self._plan))

    def add(self, replication: int, name: str, block: Floats) -> None:
        if block.size and self._rule:
            self._held[name][replication].append(block.copy())
        elif block.size:
            self._replications[replication].add(name, block)

    def result(self) -> Result:
        notes = [note for name in self._held if (note := self._cut_together(name))]
        if not self._replications:
            raise UsageError("there are no observations to analyse")
        analyser = Analyser(self._plan)
        for assignment in analyser.assign(max(self._replications) + 1):
            outputs = self._replications[assignment.stream]
            report = Report(
                assignment.stream, outputs.busiest, outputs.report(), "insufficient_data"
            )
            analyser.receive(report)
        result = analyser.result()
        return replace(result, seed=None, warnings=[*notes, *result.warnings])

    def _cut_together(self, name: str) -> str:
        assert self._rule
        whole = {
            number: np.concatenate(blocks, axis=1) for number, blocks in self._held[name].items()
        }
        shortest = min(block.shape[1] for block in whole.values())
        cut = self._rule.cut(Series.of(np.mean([b[0, :shortest] for b in whole.values()], axis=0)))
        for number, block in whole.items():
            self._replications[number].add(name, block[:, :cut], keep=False)
            if cut is not None:
                self._replications[number].add(name, block[:, cut:])
        return "" if cut is not None else f"{name}: MSER-5 finds no valid cut; collect 10% more"
