"""A thread that keeps a worker in touch while its model does not call back."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from mrip.worker.link import Stopped

INTERVAL = 0.25  # seconds
# Windows has no SIGURG, and only SIGINT wakes a main thread that sleeps there.
BREAK_IN = getattr(signal, "SIGURG", signal.SIGINT)


@contextlib.contextmanager
def watchdog(
    check_in: Callable[[], None], must_stop: Callable[[], bool], *, breaks_in: bool
) -> Iterator[None]:
    """Call `check_in` now and then. With `breaks_in`, raise `Stopped` here when it `must_stop`.

    That takes a signal, so it works only in the main thread, and only once compiled code returns.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    breakable = breaks_in and in_main_thread
    caller, over, sent = threading.get_ident(), threading.Event(), threading.Event()

    def interrupt(number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and not sent.is_set():  # the user's own Ctrl-C
            if callable(before):
                before(number, frame)
            return
        sent.clear()
        if must_stop():
            raise Stopped

    def break_in() -> None:
        sent.set()
        if BREAK_IN == signal.SIGINT:
            signal.raise_signal(BREAK_IN)
        else:
            signal.pthread_kill(caller, BREAK_IN)

    def watch() -> None:
        overdue = False
        while not over.wait(INTERVAL):
            # A model gets a whole interval to stop by itself, and to finish its `finally` blocks.
            if breakable and overdue and must_stop():
                break_in()
            with contextlib.suppress(Stopped):
                check_in()
            overdue = must_stop()

    def unraisable(ignored: Any) -> None:
        # Python drops what a finaliser raises. The next break-in makes up for that one.
        if ignored.exc_type is not Stopped:
            hook_before(ignored)

    hook_before = sys.unraisablehook
    if breakable:
        sys.unraisablehook = unraisable
    before = signal.signal(BREAK_IN, interrupt) if breakable else None
    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        if breakable:
            signal.signal(BREAK_IN, signal.SIG_DFL if before is None else before)
            sys.unraisablehook = hook_before
