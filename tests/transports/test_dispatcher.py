"""A worker with quick runs holds its next task, and no task is lost or blamed by that."""

import os
import time

import pytest

import mrip
from mrip.protocol.messages import Assigned, Cancel, Ready, RunRange, Runs
from mrip.protocol.tasks import Loss
from mrip.transports import dispatcher as module
from mrip.transports.dispatcher import Dispatcher


class Source:
    """Hands out single runs, and notes what becomes of them."""

    done = False

    def __init__(self, count):
        self.left = [RunRange(0, n, n + 1) for n in range(count)]
        self.begins, self.received, self.losses, self.unneeded, self.sent = [], [], [], set(), []
        self.dispatcher = Dispatcher(self, lambda *sent: self.sent.append(sent))

    def next_task(self):
        return self.left.pop(0) if self.left else None

    def begun(self, task):
        self.begins.append(task.start)

    def receive(self, task, message):
        self.received.append((task.start, message.start))

    def lost(self, task, loss):
        self.losses.append((task.start, loss.crashed))

    def needs(self, task):
        return task.start not in self.unneeded

    def tick(self):
        pass

    def finish(self, worker, run, serial, seconds=0.001):
        self.dispatcher.receive(worker, Runs(run, run + 1, seconds=seconds))
        self.dispatcher.receive(worker, Ready(serial + 1))


def holding(count=9, seconds=0.001):
    """Worker "a" has made run 0, and is at run 1."""
    source = Source(count)
    source.dispatcher.receive("a", Ready(1))
    source.finish("a", 0, 1, seconds)
    return source


def test_only_a_quick_worker_holds_a_task_whose_silence_counts_from_its_start():
    assert len(holding(seconds=1.0).sent) == 2
    source = holding()
    assert source.sent[-1] == ("a", Assigned(3, RunRange(0, 2, 3))) and source.begins == [0, 1]
    source.finish("a", 1, 2)
    source.finish("a", 2, 3)
    assert source.received == [(0, 0), (1, 1), (2, 2)] and source.begins == [0, 1, 2, 3]


def test_an_idle_worker_comes_first():
    source = holding(count=2)
    source.dispatcher.receive("b", Ready(1))
    source.left.append(RunRange(0, 2, 3))
    source.dispatcher.tick()
    assert source.sent[-1] == ("b", Assigned(1, RunRange(0, 2, 3)))


def test_a_crash_while_holding_blames_no_run_and_ends_the_holding():
    source = holding()
    source.dispatcher.lose("a", Loss("died", crashed=True))
    source.dispatcher.receive("b", Ready(1))
    source.finish("b", 3, 1)
    source.dispatcher.lose("b", Loss("died", crashed=True))
    assert source.losses == [(1, False), (2, False), (4, True)]


def test_a_worker_that_left_is_offered_nothing():
    source = holding(count=2)
    source.dispatcher.lose("a", Loss("left"))
    source.left.append(RunRange(0, 2, 3))
    source.dispatcher.tick()
    assert source.left


def test_a_held_task_that_is_passed_over_goes_back():
    source = holding()
    source.finish("a", 1, 3)
    assert source.losses == [(2, False)]


def crashing(rep, at):
    if rep.index == at:
        os._exit(3)
    time.sleep(0.03)
    return rep.rng.random()


@pytest.mark.parametrize("at", [9, 20])
def test_real_workers_name_the_run_that_crashes(at):
    with pytest.raises(mrip.ModelError, match=f"run {at} was tried again"):
        mrip.run(crashing, params={"at": at}, replications=60, workers=2, progress=False)


def test_a_stuck_worker_gives_up_what_it_holds(monkeypatch):
    source = holding()
    source.unneeded.add(1)
    source.dispatcher.tick()
    assert source.sent[-1] == ("a", Cancel(2)) and not source.losses
    monkeypatch.setattr(module, "HELD_UP", 0.0)
    source.dispatcher.tick()
    source.dispatcher.tick()
    source.dispatcher.receive("a", Ready(3))
    source.finish("a", 2, 3)
    assert source.losses == [(2, False)] and source.received == [(0, 0)]
