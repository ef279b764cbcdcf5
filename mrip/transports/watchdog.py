"""A thread that keeps a worker in touch while its model does not call back."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator

from mrip.worker.link import Stopped

INTERVAL = 0.25  # seconds


@contextlib.contextmanager
def watchdog(
    check_in: Callable[[], None], must_stop: Callable[[], bool], *, breaks_in: bool
) -> Iterator[None]:
    """Call `check_in` now and then. With `breaks_in`, raise `Stopped` here when it `must_stop`.

    That takes a signal, so it works only in the main thread, and only once compiled code returns.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    breakable = breaks_in and in_main_thread and sys.platform != "win32"
    caller, over = threading.get_ident(), threading.Event()

    def interrupt(number: int, frame: object) -> None:
        if must_stop():
            raise Stopped

    def watch() -> None:
        overdue = False
        while not over.wait(INTERVAL):
            # A model gets a whole interval to stop by itself, and to finish its `finally` blocks.
            if breakable and overdue and must_stop():
                signal.pthread_kill(caller, signal.SIGURG)
            with contextlib.suppress(Stopped):
                check_in()
            overdue = must_stop()

    before = signal.signal(signal.SIGURG, interrupt) if breakable else None
    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        if breakable:
            signal.signal(signal.SIGURG, signal.SIG_DFL if before is None else before)
