"""All that is kept of a terminating model's runs, as they are taken in order."""

from collections import Counter
from collections.abc import Iterable

import msgspec
import numpy as np

from mrip.errors import ModelError, UsageError, is_slip, nearest
from mrip.limits import DEEPEST_GROUP, MOST_MEMBERS, MOST_OUTPUTS, TOO_MANY_OUTPUTS
from mrip.protocol.messages import (
    A_CLOCK,
    A_NUMBER,
    AT_HORIZON,
    DRAWS,
    FIRST_TIME,
    GLOBAL_DRAWS,
    INFINITE,
    IS_BOOLEAN,
    IS_CLOCK,
    IS_NUMBER,
    OBSERVATIONS,
    OVERSIZED,
    OWN_SEED,
    REWOUND,
    SKIPPED_LINES,
    Output,
    Report,
    Runs,
    groups_of,
    is_tallied,
)
from mrip.protocol.outputs import Outputs
from mrip.results.text import counted
from mrip.settings.plan import Plan
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats
from mrip.stats.values import is_infinite

AS_ZERO = ". If it is a count, return 0 for it, or its group as a Counter"
NEVER_COUNTED = "{} was never counted, and is taken for 0"
TOO_MANY_MEMBERS = (
    f"has more than {MOST_MEMBERS:,} members or {DEEPEST_GROUP} levels, which is the limit. Gather "
    "them into fewer, or give their values to rep.observe"
)
SAMPLE = 4096  # of each output's first results, in which to look for duplicates
LEAST_NUMBERED = 6  # runs in which an output must have risen by one, to be taken for their number


def column(data: bytes) -> Floats:
    """One number for each run, from a field of a `Runs` message."""
    return np.frombuffer(data, "<f8")


def totals_of(runs: Runs, key: str) -> Floats:
    """One column for each run."""
    return column(runs.totals[key]).reshape(runs.stop - runs.start, -1).T


def totals_in(runs: Runs, target: Target, is_tallied: bool = False) -> Floats:
    """What an estimate is made from, a column for each run. One that lacks it weighs nothing."""
    if target.of_totals:
        totals = totals_of(runs, target.key)
        return np.where(np.isnan(totals).any(axis=0), 0.0, totals)
    results = np.full(runs.stop - runs.start, np.nan)
    if target.output in runs.values:
        results = column(runs.values[target.output])
    return target.statistic.totals_of(np.nan_to_num(results) if is_tallied else results)


def _label(member: str) -> str:
    return member.rpartition("[")[2].removesuffix("]")


class RunData:
    """Bounded summaries of the runs, and counts of what they lacked."""

    def __init__(self, plan: Plan, start: int = 0) -> None:
        """Runs before `start` are passed over."""
        self._plan, self._start = plan, start
        self._outputs = Outputs(plan.runs, detailed=False)
        self.count = start
        self.samples: dict[str, list[float]] = {}
        self.errors = ""  # the end of a program's standard error
        self._present: Counter[str] = Counter()  # runs with a number, by output or estimate
        self.last_with_number: dict[str, int] = {}
        self._texts: Counter[str] = Counter()
        self._facts: Counter[str] = Counter()  # runs that have each
        self._averaged: set[str] = set()  # outputs observed more than once in some run
        self._skipped_lines = 0
        self.draws: list[float] = []  # the fact of that name, of the first runs
        self.global_draws: list[float] = []
        self._infinite: set[str] = set()
        self._offsets: dict[str, float | None] = {}  # from the run's number, while it is one
        self._at_horizon: Counter[str] = Counter()  # runs with a number that reached the horizon
        # Members of a `Counter`: those that a run of any system has counted, and those named.
        self.members: dict[str, None] = {}
        self._named = [name for target in plan.mentioned for name in target.inputs]

    @property
    def observed(self) -> bool:
        return any(name.startswith(OBSERVATIONS) for name in self._facts)

    @property
    def takes_its_seed(self) -> bool:
        return OWN_SEED in self._facts

    @property
    def rewound(self) -> bool:
        return REWOUND in self._facts

    def add(self, runs: Runs, stop: int) -> None:
        """Take the runs of this message from `self.count` up to `stop`."""
        if len(self._present.keys() | runs.values.keys()) > MOST_OUTPUTS + len(runs.totals):
            raise ModelError(TOO_MANY_OUTPUTS)
        part = slice(self.count - runs.start, stop - runs.start)
        facts = {name: column(data)[part] for name, data in runs.facts.items()}
        cut_short = facts[AT_HORIZON] == 1 if AT_HORIZON in facts else None
        self._add_facts(facts)
        for name, values in self._with_zeros(runs, part).items():
            present = ~np.isnan(values)
            self._note_numbering(name, values)
            self._add_values(name, values[present])
            if present.any():
                self.last_with_number[name] = self.count + int(np.flatnonzero(present)[-1])
            if cut_short is not None:
                self._at_horizon[name] += int((present & cut_short).sum())
        for name, texts in runs.texts.items():
            self._texts[name] += sum(text is not None for text in texts[part])
        for key in runs.totals:
            totals = totals_of(runs, key)[:, part]
            totals = totals[:, ~np.isnan(totals).any(axis=0)]
            self._present[key] += totals.shape[1]
            self._outputs.add(key, totals)
        self.count, self.errors = stop, runs.errors or self.errors

    def is_tallied(self, name: str) -> bool:
        return is_tallied(name, self._facts)

    def _with_zeros(self, runs: Runs, part: slice) -> dict[str, Floats]:
        """The values by output. A tally's member is 0 where it lacks, and before it first came."""
        own = {name: column(data)[part] for name, data in runs.values.items()}
        for name in filter(self.is_tallied, dict.fromkeys([*self._present, *own, *self._named])):
            values = own.pop(name, np.full(part.stop - part.start, np.nan))
            if not np.isnan(values).all():
                self.members[name] = None
            if name in self.members or name in self._named:
                self._begin_with_zeros(name)
                own[name] = np.nan_to_num(values)
        return own

    def _begin_with_zeros(self, member: str) -> None:
        if member not in self._present:
            self._add_values(member, np.zeros(self.count - self._start))
            self.last_with_number[member] = self.count - 1

    def add_members(self, names: Iterable[str]) -> bool:
        """Those that other systems have counted are 0 here. Says whether any was new."""
        new = [name for name in names if name not in self.members and self.is_tallied(name)]
        for name in new:
            self.members[name] = None
            self._begin_with_zeros(name)
        return bool(new)

    def never_counted(self) -> list[str]:
        """The members that were named, and may be misspelt."""
        named = filter(self.is_tallied, dict.fromkeys(self._named))
        return [name for name in named if name not in self.members]

    def refuse_misspelt_members(self) -> None:
        for name in self.never_counted():
            for label, sibling in self._siblings(name).items():
                if is_slip(_label(name), label):
                    raise UsageError(
                        f"{name} was never counted. Did you mean {sibling!r}? If it is just rare, "
                        "have the model return 0 for it."
                    )

    def _siblings(self, member: str) -> dict[str, str]:
        """The members of its group that have been counted, by their labels."""
        group = member.rpartition("[")[0]
        return {_label(each): each for each in self.members if each.rpartition("[")[0] == group}

    def report(self) -> Report:
        marked = (fact for fact in self._facts if fact.startswith(IS_BOOLEAN))
        outputs = self._outputs.report({fact.removeprefix(IS_BOOLEAN) for fact in marked})
        if not self._plan.named:  # a column of labels is no estimate
            outputs = {n: each for n, each in outputs.items() if each.count or not self._texts[n]}
        for name, output in outputs.items():
            if aside := self.aside(name):
                outputs[name] = msgspec.structs.replace(output, aside=aside)
            if aside == INFINITE:
                outputs[name] = Output(self._present[name], aside=aside)
        return Report(0, self.count - self._start, outputs)

    def aside(self, name: str) -> str:
        """Why an output that nobody named is no result to wait for, or ""."""
        if self._plan.named or self._plan.names(name):
            return ""
        if name in self._infinite:
            return INFINITE
        if IS_CLOCK + name in self._facts:
            return A_CLOCK
        in_step = self._offsets.get(name) is not None and self._present[name] >= LEAST_NUMBERED
        if in_step or IS_NUMBER + name in self._facts:
            return A_NUMBER
        return ""

    def censored(self, name: str) -> int:
        """The runs that the horizon ended before they could give this output."""
        reached = self._facts[AT_HORIZON]
        lacking = reached - self._at_horizon[name]
        given_by_the_others = self._present[name] > self._at_horizon[name]
        # An output that is observed again and again may simply have had nothing on a quiet day.
        if given_by_the_others or name not in self._averaged:
            return lacking
        return 0

    def all_gave(self, name: str) -> bool:
        return self._present[name] == self.count

    def only_text(self, name: str) -> bool:
        return bool(self._texts[name]) and not self._present[name]

    def oversized(self) -> list[str]:
        """The dicts that were too large to be a group, in some run."""
        return [fact.removeprefix(OVERSIZED) for fact in self._facts if fact.startswith(OVERSIZED)]

    def refuse_oversized(self, alone: bool) -> None:
        """If it was asked for, gave estimates in other runs, or is all that there is."""
        wanted = [*self._named, *filter(self._plan.estimates, self._present)]
        groups = {group for name in wanted for group in groups_of(name)}
        for name in self.oversized():
            if alone or name in groups or self._plan.names(name):
                raise ModelError(f"output {name!r} {TOO_MANY_MEMBERS}.")

    def warnings(self, sources: list[str]) -> list[str]:
        left_out = filter(self._plan.estimates, self.oversized())
        said = [f"{name} is no estimate, since it {TOO_MANY_MEMBERS}" for name in left_out]
        for name in dict.fromkeys(sources):
            lacking = self.count - self._present[name]
            if 0 < lacking < self.count:
                said.append(
                    f"{lacking:,} of {self.count:,} runs gave no number for {name}, and are left "
                    f"out of its estimate{AS_ZERO if name.endswith(']') else ''}"
                )
        for name in self.never_counted():
            siblings = self._siblings(name)
            guess = nearest(_label(name), siblings)
            hint = f". Did you mean {siblings[guess]!r}?" if guess else ""
            said.append(NEVER_COUNTED.format(name) + hint)
        for name, count in self._facts.items():
            if name.startswith(FIRST_TIME):
                said.append(
                    f"level {name.removeprefix(FIRST_TIME)} starts late in "
                    f"{counted(count, 'run')}, and is averaged only from its first call. "
                    "Give its value at time 0 too"
                )
        if self._skipped_lines:
            said.append(
                f"{self._skipped_lines:,} lines of the program's output were not observations"
            )
        return said

    def notes(self) -> list[str]:
        targets = self._plan.named
        names = (
            [t.output for t in targets if not t.of_totals] if targets else sorted(self._averaged)
        )
        notes = []
        if averaged := [name for name in dict.fromkeys(names) if name in self._averaged]:
            keys = [t.key for t in targets if t.output == averaged[0] and not t.of_totals]
            example = keys[0] if keys else f"{averaged[0]}:mean"
            notes.append(
                f"Estimates of {', '.join(averaged)} are of the runs' averages. For all "
                f"observations together, ask for {example}:pooled."
            )
        texts = filter(self.only_text, self._texts)
        if labels := [name for name in texts if OVERSIZED + name not in self._facts]:
            notes.append(f"Text, kept only in the table of runs: {', '.join(labels)}.")
        return notes

    def _note_numbering(self, name: str, values: Floats) -> None:
        if not len(values) or self._offsets.get(name, 0.0) is None:
            return
        offsets = values - np.arange(self.count, self.count + len(values))
        if (offsets != self._offsets.setdefault(name, float(offsets[0]))).any():
            self._offsets[name] = None

    def _add_values(self, name: str, values: Floats) -> None:
        self._present[name] += len(values)
        is_named = self._plan.named or self._plan.names(name)
        if not is_named and is_infinite(values):
            self._infinite.add(name)
            values = values[:0]
        self._outputs.add(name, values[None])
        if self._plan.estimates(name):
            sample = self.samples.setdefault(name, [])
            sample += values[: SAMPLE - len(sample)].tolist()

    def _add_facts(self, facts: dict[str, Floats]) -> None:
        for name, values in facts.items():
            values = values[~np.isnan(values)]
            if len(values):
                self._facts[name] += len(values)
            if name == DRAWS:
                self.draws += values.tolist()
            elif name == GLOBAL_DRAWS:
                self.global_draws += values.tolist()
            elif name == SKIPPED_LINES:
                self._skipped_lines += int(values.sum())
            elif name.startswith(OBSERVATIONS) and (values > 1).any():
                self._averaged.add(name.removeprefix(OBSERVATIONS))
