"""Progress on standard error: in place on a terminal or in a notebook, and else in plain lines."""

import math
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from mrip.core.formatting import duration, number, percent, printable
from mrip.core.result import Result


def in_notebook() -> bool:
    shell = sys.modules.get("IPython") and sys.modules["IPython"].get_ipython()
    return hasattr(shell, "kernel")


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"mrip: warning: {printable(note)}", file=sys.stderr, flush=True)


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
        pause = 0.2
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


def describe(result: Result, standing: Iterable[str] = ()) -> tuple[list[str], list[str]]:
    """A running result as progress lines, and its notes other than the `standing` ones."""
    notes = [note for note in result.warnings if note not in standing]
    if not result.observations:
        waiting = [f"{duration(result.elapsed)}, waiting for the first checkpoint"]
        return waiting if result.elapsed > 2 else [], notes
    lines, growth = [], 1.0
    for key, estimate in result.items():
        value, half = estimate.value, estimate.half_width
        now = f"{number(value, half)} ± {number(half, half)}"
        if estimate.wanted < abs(value):
            goal = f"precision {percent(half, value)}, wanted {percent(estimate.wanted, value)}"
        else:
            goal = f"wanted ± {number(estimate.wanted, estimate.wanted)}"
        lines.append(f"{key} = {now} ({goal})")
        growth = max(growth, estimate.needed / max(estimate.n + estimate.discarded, 1))
    left = result.elapsed * (growth - 1)
    known = not any(math.isnan(estimate.half_width) for estimate in result.values())
    forecast = f"about {duration(left)} left" if known and left < 1e9 else "time left unknown"
    head = f"{duration(result.elapsed)}, {result.observations:,} observations, {forecast}"
    return [head, *lines], notes
