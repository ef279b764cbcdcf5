"""An executable as a model: each replication starts it and reads what it prints."""

import contextlib
import hashlib
import os
import queue
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from mrip.core.protocol import Aside
from mrip.core.replication import Replication
from mrip.errors import ModelError, UsageError
from mrip.programs.reading import Named, Reader
from mrip.transports.process import ONE_THREAD, Tethered, fate

PIPE = 1 << 20
TAIL = 2000  # bytes of standard error to keep
FRUITLESS = 1 << 26  # bytes, or…
FRUITLESS_LINES = 1_000_000  # …lines, after which a program without observations is wrong


@dataclass(frozen=True)
class Program:
    command: tuple[str, ...]
    text: bool = True  # False if only binary observations count

    def _locate(self) -> None:
        name = self.command[0]
        if shutil.which(name):
            return
        remedy = "Check its name, and that it is on every host."
        if os.path.isfile(name):
            remedy = f"Write ./{name}." if os.access(name, os.X_OK) else f"Try: chmod +x {name}"
        raise UsageError(f"cannot run the program {name!r}. {remedy}")

    def check(self, params: Iterable[str]) -> None:
        self._locate()
        for name in params:
            if not any(f"{{{name}}}" in word for word in self.command):
                raise UsageError(f"parameter {name!r} is unused; put {{{name}}} in the arguments")

    def fingerprint(self) -> str:
        """The program and its arguments, by content for those that are files.

        An interpreter from the PATH counts by name, since hosts have different builds of it.
        """
        return repr(
            [_digest(Path(word)) if os.path.isfile(word) else word for word in self.command]
        )

    def __call__(self, rep: Replication, **params: object) -> Iterator[Named]:
        fields = {**params, "seed": rep.seed, "index": rep.index}
        words = list(self.command)
        for name, value in fields.items():
            words = [word.replace(f"{{{name}}}", str(value)) for word in words]
        env = ONE_THREAD | {"MRIP_SEED": str(rep.seed), "MRIP_REPLICATION": str(rep.index)}
        with contextlib.closing(_Running(words, env)) as running:
            reader = Reader(text=self.text)
            for block in running.blocks(reader):
                rep._sink.aside = Aside(reader.skipped, running.errors())
                yield block
            running.check_end(reader)
            rep._sink.aside = Aside(reader.skipped, running.errors())


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(PIPE):
            digest.update(block)
    return digest.hexdigest()


class _Running:
    def __init__(self, words: list[str], env: dict[str, str]) -> None:
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        try:
            self._process = Tethered(words, env, bufsize=0, **pipes)
        except OSError as error:
            raise UsageError(
                f"cannot run the program {words[0]!r}: {error.strerror}. A script needs a #! line."
            ) from None
        self._name, self._tail, self._closing = words[0], b"", False
        self._chunks: queue.Queue[bytes] = queue.Queue(4)  # a full queue makes the program wait
        self._threads = [
            threading.Thread(target=pump, daemon=True) for pump in (self._pump, self._pump_errors)
        ]
        for thread in self._threads:
            thread.start()

    def blocks(self, reader: Reader) -> Iterator[Named]:
        received = 0
        while (data := self._next()) != b"":
            yield from reader.feed(data) if data else [{}]  # lets the worker see a stop signal
            received += len(data or b"")
            if not reader.observations and (
                received > FRUITLESS or reader.skipped > FRUITLESS_LINES
            ):
                raise self._silent(reader)
        while self._process.popen.poll() is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.popen.wait(0.1)
            yield {}
        if not self._process.popen.returncode:  # or else its last line may be cut short
            yield from reader.finish()

    def check_end(self, reader: Reader) -> None:
        self._threads[1].join(0.2)
        if status := self._process.popen.returncode:
            raise ModelError(f"{self._name} {fate(status)}.{Aside(0, self.errors()).quoted()}")
        if not reader.observations:
            raise self._silent(reader)

    def errors(self) -> str:
        return self._tail.decode(errors="replace")

    def close(self) -> None:
        self._closing = True
        self._process.kill()
        for thread in self._threads:
            with contextlib.suppress(queue.Empty):
                while True:
                    self._chunks.get_nowait()
            thread.join(0.5)
        self._process.end()

    def _next(self) -> bytes | None:
        """More output; None if there is none yet, and b"" at its end."""
        try:
            return self._chunks.get(timeout=0.1)
        except queue.Empty:
            if self._process.popen.poll() is not None:
                self._process.kill()  # its own children may be holding the pipe open
            return None

    def _silent(self, reader: Reader) -> ModelError:
        return ModelError(
            f"{self._name} printed no observations ({reader.skipped:,} other lines). Print lines "
            f"of 'value' or 'name value' on standard output.{Aside(0, self.errors()).quoted()}"
        )

    def _pump(self) -> None:
        pipe = self._process.popen.stdout
        assert pipe
        with contextlib.suppress(OSError, ValueError):
            if sys.platform == "linux":
                import fcntl

                with contextlib.suppress(OSError):
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE)
            while not self._closing and (data := pipe.read(PIPE)):
                self._chunks.put(data)
        if not self._closing:
            self._chunks.put(b"")

    def _pump_errors(self) -> None:
        pipe = self._process.popen.stderr
        assert pipe
        with contextlib.suppress(OSError, ValueError):
            while data := pipe.read(1 << 16):
                self._tail = (self._tail + data)[-TAIL:]
