"""A thread that keeps a worker in touch while its model does not call back."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator

from mrip.worker.link import Stopped

INTERVAL = 0.25  # seconds


@contextlib.contextmanager
def watchdog(check_in: Callable[[], None], must_stop: Callable[[], bool]) -> Iterator[None]:
    """Call `check_in` now and then, and raise `Stopped` in this thread when it `must_stop`.

    That takes a signal, so it works only in the main thread, and only once compiled code returns.
    """
    breakable = sys.platform != "win32" and threading.current_thread() is threading.main_thread()
    caller, over = threading.get_ident(), threading.Event()

    def interrupt(number: int, frame: object) -> None:
        if must_stop():
            raise Stopped

    def watch() -> None:
        while not over.wait(INTERVAL):
            # A model gets one interval to stop by itself, at its next observation.
            if breakable and must_stop():
                signal.pthread_kill(caller, signal.SIGURG)
            with contextlib.suppress(Stopped):
                check_in()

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
