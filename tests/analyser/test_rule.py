"""The stopping rule alone, on checks that are made up: no model, no worker, no real clock."""

import math
from dataclasses import dataclass

import pytest

from mrip.analyser.audit import Audit, SavedAudit
from mrip.analyser.criteria.criterion import Check, Criterion
from mrip.analyser.criteria.findings import assess
from mrip.analyser.rule import StoppingRule
from mrip.errors import ModelError
from mrip.launching.process import Process
from mrip.protocol.status import Status
from mrip.protocol.steps import Stopwatch, Wait, WallClock
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.stats.combine import Doubt, Interval
from mrip.stats.statistics.target import Target

WHOLE_AUDIT = 1000


@dataclass(eq=False)
class Story(Criterion):
    """Checks at 10, 20, 40, … It is its own sampler, with a run for each second of the clock."""

    precise_from: float = 40
    jumps: tuple = ()  # counts from which the value is another, and refutes all earlier ones
    doubt: Doubt | None = None
    limit: float = math.inf
    broken_from: float = math.inf
    unit, blank = "run", Check()

    def __post_init__(self):
        self.size, self.clock, self.remembered = 0, WallClock(), []

    def first_sizes(self):
        return 10

    def next_sizes(self, check):
        return 2 * check.count

    def audit_sizes(self, check, reach, is_first):
        return min(2 * check.count, reach, WHOLE_AUDIT)

    def check(self):
        value = 100 * (1 + sum(self.size >= jump for jump in self.jumps))
        half = 1 if self.size >= self.precise_from else 50
        found = Interval(value, value - half, value + half, half, 1, 9, self.size, doubt=self.doubt)
        finding = assess(Plan(Options()), Target("x"), found, "auto", self.size, self.size)
        audited = self.size >= WHOLE_AUDIT
        return Check(count=self.size, findings={"x": finding}, audited=audited, patience=300)

    def refutation(self, answer, later):
        moved = answer.findings["x"].estimate.value != later.findings["x"].estimate.value
        return "x moved" if moved else ""

    def validate(self, final):
        if self.size >= self.broken_from:
            raise ModelError("it broke")

    def remember(self, check):
        self.remembered.append(check.count)

    def grow_to(self, size, deadline):
        self._aim = min(size, self.limit)
        yield Wait([self], deadline=deadline)

    @property
    def ready(self):
        return self.size >= self._aim

    def ending(self):
        return Status.MAX_OBSERVATIONS if self.size >= self.limit else None

    def read_early(self, final):
        return True


def told(story, interrupted_at=math.inf, saved=None, **options):
    plan = Plan(Options(**options))
    audit = Audit(plan.options, 0, saved or SavedAudit())
    rule = StoppingRule(plan, story, story, audit, Stopwatch(story.clock))
    process = Process(rule.steps())
    process.advance()
    while not process.done:
        story.size = story.clock.now = story.size + 1
        assert story.size <= 5000, "it never ends"
        process.notice(story)
        process.advance()
        process.tick(story.clock.now)
        process.advance()
        if story.size >= interrupted_at:
            process.stop(Status.INTERRUPTED)
    return rule


def summary(rule):
    return rule.status, rule.result.count, rule.audit.seen


def test_the_first_settled_check_is_the_answer_and_the_audit_leaves_it_unchanged():
    story = Story()
    rule = told(story, audit="full")
    assert summary(rule) == (Status.CONVERGED, 40, WHOLE_AUDIT)
    assert story.remembered == [10, 20, 40] and rule.notes() == [] and rule.audit.record == "full"


def test_a_refuted_answer_gives_way_to_the_check_that_refuted_it():
    rule = told(Story(jumps=(100,)), audit="full")
    assert summary(rule) == (Status.CONVERGED, 160, WHOLE_AUDIT)
    assert rule.notes() == ["The audit withdrew an answer at 40 runs: x moved."]


def test_the_audits_own_settled_check_takes_the_place_of_a_refuted_answer():
    story = Story()
    story.refutation = lambda answer, later: "x moved" * (answer.count == 40 < 300 < later.count)
    assert summary(told(story, audit="full")) == (Status.CONVERGED, 80, WHOLE_AUDIT)
    assert story.remembered == [10, 20, 40, 80]


def test_the_clock_cuts_an_audit_short_at_a_count_that_repeats_it():
    rule = told(Story(jumps=(45,)))  # it has a quarter of the 40 seconds so far
    assert rule.audit.record == "50" and summary(rule) == (Status.CONVERGED, 50, 100)
    assert "cut short at 100 runs" in rule.notes()[-1]
    again = told(Story(jumps=(45,)), audit=rule.audit.record)
    assert summary(again) == summary(rule)


@pytest.mark.parametrize(
    ("story", "options", "expected"),
    [
        (Story(precise_from=500, limit=70), {}, (Status.MAX_OBSERVATIONS, 70, 70)),
        (Story(limit=70), {"audit": "full"}, (Status.CONVERGED, 40, 70)),
        (Story(precise_from=500), {"max_time": 33}, (Status.MAX_TIME, 33, 33)),
        (Story(precise_from=25), {"max_time": 33}, (Status.CONVERGED, 33, 33)),
        (Story(), {"max_time": 90, "audit": "full"}, (Status.CONVERGED, 40, 90)),
        (Story(), {"interrupted_at": 33}, (Status.INTERRUPTED, 33, 33)),
        (Story(), {"interrupted_at": 90, "audit": "full"}, (Status.INTERRUPTED, 40, 90)),
        (Story(jumps=(85,)), {"interrupted_at": 90, "audit": "full"}, (Status.INTERRUPTED, 90, 90)),
        (Story(), {"min_observations": 5}, (Status.CONVERGED, 40, 40)),
        (Story(doubt=Doubt("it drifts", lasting=True)), {}, (Status.GAVE_UP, 320, 320)),
        (Story(doubt=Doubt("too early"), limit=900), {}, (Status.MAX_OBSERVATIONS, 900, 900)),
        (Story(broken_from=70), {"audit": "full"}, (Status.FAILED, 80, 80)),
    ],
)
def test_how_it_ends(story, options, expected):
    assert summary(told(story, **options)) == expected


def test_an_answer_that_stood_its_audit_before_it_was_saved_is_not_audited_again():
    first = told(Story())
    saved = first.audit.saved(is_over=True)
    story = Story()
    again = told(story, saved=saved)
    assert story.size == 40 and summary(again) == summary(first) and again.notes() == first.notes()
    assert told(Story(), interrupted_at=45).audit.saved(is_over=True).answer == 0
