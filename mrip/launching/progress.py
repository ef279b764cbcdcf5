"""Progress on standard error: in place on a terminal or in a notebook, and else in plain lines."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

from mrip.host.logs import say
from mrip.results.curve import Curve, as_one
from mrip.results.estimate import Estimate, interval_text
from mrip.results.result import Result
from mrip.results.text import counted, duration, number, percent, printable, unit_of

QUIET_START = 2.0  # seconds for which waiting for the first results is not worth a line


def in_notebook() -> bool:
    shell = sys.modules.get("IPython") and sys.modules["IPython"].get_ipython()
    return hasattr(shell, "kernel")


class Console:
    """Shows warnings once each, and progress now and then."""

    def __init__(self, progress: bool | None, *, warnings: bool = True) -> None:
        """`progress` None shows it only if a person is watching."""
        self._terminal = sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()
        self._notebook = in_notebook()
        self.showing = (self._terminal or self._notebook) if progress is None else progress
        self.warning = warnings
        self._live: Any = None
        self._start = self._due = time.perf_counter()
        self._warned: set[str] = set()
        self._noted: set[str] = set()

    def warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if self.warning and warning not in self._warned:
                self._warned.add(warning)
                say(f"warning: {printable(warning)}")

    def offer(self, describe: Callable[[], tuple[list[str], list[str]]]) -> None:
        """Show the lines and warnings that `describe` returns, if it is time to."""
        now = time.perf_counter()
        if now < self._due:
            return
        lines, warnings = describe()
        pause = 0.2 if lines else 0.02
        if self._terminal or self._notebook:
            with contextlib.suppress(OSError):  # the terminal may have gone
                self._in_place(printable("\n".join(lines + [f"note: {each}" for each in warnings])))
        elif lines:
            fresh = [each for each in warnings if each not in self._noted | self._warned]
            self._noted.update(fresh)
            for line in [*lines, *(f"so far: {each}" for each in fresh)]:
                say(printable(line))
            pause = min(max((now - self._start) / 2, 1.0), 60.0)
        # With many workers a check is dear, and must not starve the run.
        self._due = now + max(pause, 20 * (time.perf_counter() - now))

    def close(self) -> None:
        if self._live and self._notebook:
            self._live.update({"text/plain": ""}, raw=True)
        elif self._live:
            with contextlib.suppress(OSError):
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
        from rich import console as terminals
        from rich.live import Live
        from rich.text import Text

        if not self._live:
            console = terminals.Console(stderr=True)
            self._live = Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        self._live.update(Text(text), refresh=True)


class ResultLines:
    """Describes a run's estimates, their precision now and wanted, and the time left."""

    def __init__(self) -> None:
        self._first: Result | None = None  # the speed is measured from here, past the start-up

    def of(self, result: Result, fixed_count: int | None) -> list[str]:
        elapsed = duration(result.elapsed)
        if not result.observations:
            return (
                [f"{elapsed}, waiting for the first results"]
                if result.elapsed > QUIET_START
                else []
            )
        count = counted(result.observations, unit_of(result.terminating))
        head = f"{elapsed}, {count}, {self._time_left(result, fixed_count)}"
        asked = result.provenance.precision_asked
        lines = [estimate_line(key, estimate, asked) for key, estimate in result.items()]
        return [
            head,
            *lines,
            *(curve_line(key, curve, asked) for key, curve in result.curves.items()),
        ]

    def _time_left(self, result: Result, fixed_count: int | None) -> str:
        first = self._first = self._first or result
        made = result.observations - first.observations
        estimates = [*result.values(), *map(as_one, result.curves.values())]
        if fixed_count:
            growth = fixed_count / result.observations
        elif estimates and not any(math.isnan(each.half_width) for each in estimates):
            growth = max(each.needed / max(each.n + each.discarded, 1) for each in estimates)
        else:
            growth = math.inf
        if not made or growth > 1e9:
            return "time left unknown"
        if growth <= 1:
            return "checking the answer"
        left = (growth - 1) * result.observations * (result.elapsed - first.elapsed) / made
        return f"about {duration(left)} left"


def estimate_line(key: str, estimate: Estimate, precision_asked: bool) -> str:
    value, half, wanted = estimate.value, estimate.half_width, estimate.wanted
    if math.isnan(value):
        return f"{key}: no estimate yet"
    goal = f"half-width {number(half, half)}, wanted {number(wanted, wanted)}"
    if wanted < abs(value):
        goal = f"precision {percent(half, value)}, wanted {percent(wanted, value)}"
    line = f"{key} = {number(value, half)} {interval_text(estimate)}"
    return f"{line} ({goal})" if precision_asked else line


def curve_line(key: str, curve: Curve, precision_asked: bool) -> str:
    return estimate_line(f"{key}, at its largest", as_one(curve), precision_asked)
