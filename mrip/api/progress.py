"""Progress on standard error: in place on a terminal or in a notebook, and else in plain lines."""

import math
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from mrip.core.result import Estimate, Result
from mrip.core.supervisor import Supervisor
from mrip.present.text import duration, number, percent, printable


def in_notebook() -> bool:
    shell = sys.modules.get("IPython") and sys.modules["IPython"].get_ipython()
    return hasattr(shell, "kernel")


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"mrip: warning: {printable(note)}\n", end="", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Talk:
    """What goes to standard error. `progress` None means: only if a person is watching."""

    progress: bool | None
    warnings: bool

    @classmethod
    def of(cls, progress: bool | None) -> "Talk":
        """In Python the result holds the warnings, so progress=False may silence them too."""
        return cls(progress, progress is not False)

    def warn(self, notes: Iterable[str]) -> None:
        if self.warnings:
            warn(notes)


class Display:
    """Shows lines of text now and then."""

    def __init__(self, wanted: bool | None) -> None:
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._notebook = in_notebook()
        self.active = self._terminal or self._notebook if wanted is None else wanted
        self._live: Any = None
        self._start = self._due = time.monotonic()
        self._said: set[str] = set()

    def offer(self, describe: Callable[[], tuple[list[str], list[str]]]) -> None:
        """Show the lines and notes that `describe` returns, if it is time to."""
        now = time.monotonic()
        if not self.active or now < self._due:
            return
        lines, notes = describe()
        pause = 0.2 if lines else 0.02
        if self._terminal or self._notebook:
            self._in_place(printable("\n".join(lines + [f"note: {note}" for note in notes])))
        elif lines:
            print(*(f"mrip: {printable(line)}" for line in lines), sep="\n", file=sys.stderr)
            fresh = [note for note in notes if note not in self._said]
            self._said.update(fresh)
            for note in fresh:
                print(f"mrip: so far: {printable(note)}", file=sys.stderr)
            sys.stderr.flush()
            pause = min(max((now - self._start) / 2, 1.0), 60.0)
        # With many workers a look is dear, and must not starve the run.
        self._due = now + max(pause, 20 * (time.monotonic() - now))

    def close(self) -> None:
        if self._live and self._notebook:
            self._live.update({"text/plain": ""}, raw=True)
        elif self._live:
            self._live.stop()
        self._live = None

    def _in_place(self, text: str) -> None:
        if not text:
            return
        if self._notebook:
            if not self._live:
                display = sys.modules["IPython"].display.display
                self._live = display({"text/plain": ""}, raw=True, display_id=True)
            self._live.update({"text/plain": text}, raw=True)
            return
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if not self._live:
            console = Console(stderr=True)
            self._live = Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        self._live.update(Text(text), refresh=True)


class Watcher:
    """Shows a run's estimates, their precision now and wanted, and the time left."""

    def __init__(self, display: Display, title: str = "") -> None:
        self._display, self._title = display, title
        self._first: Result | None = None  # the speed is measured from here, past the start-up

    def __call__(self, supervisor: Supervisor) -> None:
        if not supervisor.done:
            self._display.offer(lambda: self._describe(supervisor))

    def _describe(self, supervisor: Supervisor) -> tuple[list[str], list[str]]:
        result = supervisor.result()
        notes = [note for note in result.warnings if note not in supervisor.analyser.plan.notes]
        head = f"{self._title}{duration(result.elapsed)}"
        if not result.observations:
            return [f"{head}, waiting for the first checkpoint"] * (result.elapsed > 2), notes
        head += f", {result.observations:,} observations, {self._time_left(result)}"
        return [head, *(_line(key, estimate) for key, estimate in result.items())], notes

    def _time_left(self, result: Result) -> str:
        first = self._first = self._first or result
        made = result.observations - first.observations
        if not made or any(math.isnan(each.half_width) for each in result.values()):
            return "time left unknown"
        growth = max(each.needed / max(each.n + each.discarded, 1) for each in result.values())
        left = (growth - 1) * result.observations * (result.elapsed - first.elapsed) / made
        return f"about {duration(left)} left" if left < 1e9 else "time left unknown"


def _line(key: str, estimate: Estimate) -> str:
    value, half, wanted = estimate.value, estimate.half_width, estimate.wanted
    if math.isnan(value):
        return f"{key}: no estimate yet"
    goal = f"wanted ± {number(wanted, wanted)}"
    if wanted < abs(value):
        goal = f"precision {percent(half, value)}, wanted {percent(wanted, value)}"
    return f"{key} = {number(value, half)} ± {number(half, half)} ({goal})"
