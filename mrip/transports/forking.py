"""Workers forked from a template process, which has imported NumPy and mrip and nothing else.

The template never runs a model, so nothing is carried from one experiment to the next. It lasts as
long as its parent, which spares every later experiment the imports.
"""

import atexit
import contextlib
import gc
import os
import select
import signal
import socket
import struct
import sys
import threading
from collections.abc import Mapping

from mrip.host.parent_death import end_group_with
from mrip.host.processes import ProcessGroup, allow_open_files, handle

_NUMBER = struct.Struct("i")
_LOCK = threading.Lock()
_current: "Template | None" = None
_retired: list[ProcessGroup] = []


class Forked:
    """The parent's handle on a worker. The template sends its process id, then its exit status."""

    def __init__(self, orders: int, tether: int, news: int) -> None:
        self.stdin = os.fdopen(orders, "wb")
        self._tether, self._news = tether, news
        self._numbers: list[int] = []
        self._ended = False

    @property
    def pid(self) -> int:
        self._await(1, None)
        return self._numbers[0]

    def status(self, seconds: float | None = 0.0) -> int | None:
        return self._numbers[1] if self._await(2, seconds) else None

    def end(self) -> None:
        """Kill it with all that it started, and free what it holds. May be called twice."""
        if self._ended:
            return
        self._ended = True
        if self.pid > 0:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                if self.status() is None:  # it may not have made its own group yet
                    os.kill(self.pid, signal.SIGKILL)
                os.killpg(self.pid, signal.SIGKILL)
        os.close(self._tether)
        with contextlib.suppress(OSError):
            self.stdin.close()
        self.status(None)
        os.close(self._news)

    def _await(self, count: int, seconds: float | None) -> bool:
        while len(self._numbers) < count:
            if not _readable([self._news], seconds):
                return False
            data = os.read(self._news, _NUMBER.size)
            self._numbers += _NUMBER.unpack(data) if data else [-signal.SIGKILL]  # no template
        return True


class Template:
    """The parent's handle on the template process."""

    def __init__(self, command: list[str], extra: Mapping[str, str], inherited: object) -> None:
        """`inherited` is all that its workers take over from the owner as it is now."""
        self.inherited, self.owner_pid = inherited, os.getpid()
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self.process = ProcessGroup(command, extra, stdin=theirs)

    def fork(self) -> Forked:
        with contextlib.ExitStack() as theirs, contextlib.ExitStack() as ours:
            (orders, order), (tether, held), (news, told) = (os.pipe() for _ in range(3))
            folder = os.open(".", os.O_PATH)
            for each in (orders, tether, told, folder):
                theirs.callback(os.close, each)
            for each in (order, held, news):
                ours.callback(os.close, each)
            socket.send_fds(self._socket, [b"+"], [orders, 1, 2, tether, told, folder])
            ours.pop_all()
        return Forked(order, held, news)

    def retire(self) -> None:
        """It exits once the workers that it has forked are gone."""
        self._socket.close()
        _retired.append(self.process)


def template(command: list[str], extra: Mapping[str, str]) -> Template:
    """The template, started anew if a worker would now inherit something else."""
    global _current
    inherited = command[:4], dict(os.environ), os.sched_getaffinity(0)
    with _LOCK:
        if _current and _current.owner_pid != os.getpid():
            _current = None
            _retired.clear()
        if _current and (_current.inherited != inherited or _current.process.status() is not None):
            _current.retire()
            _current = None
        for process in [each for each in _retired if each.status() is not None]:
            process.end()
            _retired.remove(process)
        if not _current:
            _current = Template(command, extra, inherited)
        return _current


@atexit.register
def _end() -> None:
    if _current and _current.owner_pid == os.getpid():  # and not a process forked from the owner
        _current.retire()
        for process in _retired:
            process.end()


def serve() -> None:
    """The template's main function. It returns only in a new worker."""
    handle(signal.SIGTERM, lambda *_: None)  # a batch system signals every process
    requests = socket.socket(fileno=os.dup(0))
    woken, wake = socket.socketpair()
    wake.setblocking(False)
    signal.set_wakeup_fd(wake.fileno())
    signal.signal(signal.SIGCHLD, lambda *_: None)
    os.chdir("/")
    for number in (1, 2):  # it must not keep its parent's pipes open
        os.dup2(os.open(os.devnull, os.O_WRONLY), number)
    gc.freeze()  # a collection in a worker would copy every page that holds an object
    news: dict[int, int] = {}  # by process id
    listening = [requests, woken]
    while news or requests in listening:
        ready = _readable([each.fileno() for each in listening], None)
        if woken.fileno() in ready:
            woken.recv(1024)
            _report_exits(news)
        if requests.fileno() in ready:
            allow_open_files(len(news))  # it may have started before its parent raised the limit
            _, descriptors, *_ = socket.recv_fds(requests, 1, 6)
            if not descriptors:
                listening.remove(requests)
            elif _fork(descriptors, news):
                for each in (requests, woken, wake):
                    each.close()
                return
    os._exit(0)


def _fork(descriptors: list[int], news: dict[int, int]) -> bool:
    """True in the new worker."""
    *standard, tether, told, folder = descriptors
    pid = os.fork()
    if pid:
        news[pid] = told
        _tell(told, pid)
        for each in (*standard, tether, folder):
            os.close(each)
        return False
    os.setsid()
    end_group_with(tether, os.getpid())
    if _readable([tether], 0.0):  # it closed before it could signal
        os._exit(1)
    os.fchdir(folder)
    for number, each in enumerate(standard):
        os.dup2(each, number)
    for each in (*standard, told, folder, *news.values()):
        os.close(each)
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    sys.modules["numpy"].random.seed()  # `random` does this by itself
    return True


def _readable(descriptors: list[int], seconds: float | None) -> list[int]:
    poller = select.poll()  # `select.select` fails for a descriptor over 1,023
    for each in descriptors:
        poller.register(each, select.POLLIN)
    return [each for each, _ in poller.poll(None if seconds is None else 1000 * seconds)]


def _report_exits(news: dict[int, int]) -> None:
    while news and (found := os.waitpid(-1, os.WNOHANG))[0]:
        told = news.pop(found[0])
        _tell(told, os.waitstatus_to_exitcode(found[1]))
        os.close(told)


def _tell(descriptor: int, number: int) -> None:
    with contextlib.suppress(OSError):
        os.write(descriptor, _NUMBER.pack(number))
