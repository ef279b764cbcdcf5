"""A running program, with threads that drain its pipes."""

import contextlib
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator

from mrip.errors import ModelError, UsageError
from mrip.host.processes import ProcessGroup, fate
from mrip.models.programs.lines import Named
from mrip.models.programs.output import Reader
from mrip.protocol.messages import ProgramLog

PIPE = 1 << 20
TAIL = 2000  # bytes of standard error to keep
FRUITLESS = 1 << 26  # bytes, or…
FRUITLESS_LINES = 1_000_000  # …lines, after which a program without observations is wrong


class RunningProgram:
    """The process of one run or replication, whose output is read as it comes."""

    def __init__(self, words: list[str], env: dict[str, str], folder: str | None) -> None:
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        try:
            self._process = ProcessGroup(words, env, bufsize=0, cwd=folder, **pipes)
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

    def output(self) -> Iterator[bytes]:
        """What it prints, until it has exited; nothing, now and then, while it is silent."""
        while (data := self._next()) != b"":
            yield data or b""
        while self._process.status(0.1) is None:
            yield b""

    def observations(self, reader: Reader) -> Iterator[Named]:
        received = 0
        for data in self.output():
            before = reader.observations
            yield from reader.feed(data)
            if reader.observations == before:
                yield {}  # lets the worker see a stop signal
            received += len(data)
            too_much = received > FRUITLESS or reader.form.skipped > FRUITLESS_LINES
            if too_much and not reader.observations:
                raise self._silent(reader)
        self.check_status()  # or else its last line may be cut short
        yield from reader.finish()
        if not reader.observations:
            raise self._silent(reader)

    def check_status(self) -> None:
        self._threads[1].join(0.2)
        if status := self._process.status():
            raise ModelError(f"{self._name} {fate(status)}.{ProgramLog(0, self.errors()).quoted()}")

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
        form = reader.form
        example = f", such as {form.example.decode(errors='replace')!r}" if form.example else ""
        return ModelError(
            f"{self._name} printed no observations ({form.skipped:,} other lines{example}). Print "
            "lines of 'value' or 'name value' on standard output, or give --pattern, --trace or "
            f"--result-file.{ProgramLog(0, self.errors()).quoted()}"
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
