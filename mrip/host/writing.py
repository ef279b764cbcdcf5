"""Writing files so that nothing is lost: not half of the new one, nor a user's own."""

import contextlib
import os
import stat
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from mrip.errors import UsageError
from mrip.settings.options import PathLike

_ENDS = 1 << 16  # bytes at each end of a file by which it is recognised
TRIES, PAUSE = 10, 0.05  # to replace a file that is in use, and the seconds between them
_IN_USE = "which is open in another program, or protected"


@contextlib.contextmanager
def replacing(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is whole.

    A link is followed, permissions are kept, and a pipe or a device is written directly.
    """
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:200]}.{os.getpid()}.tmp")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, mode, **text) as file:
                yield file
            return
        with temporary.open(mode, **text) as file:
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        _put_in_place(temporary, target)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _put_in_place(temporary: Path, target: Path) -> None:
    """Windows cannot replace an open file. A virus scanner soon lets go; a spreadsheet does not."""
    for _ in range(TRIES):
        with contextlib.suppress(PermissionError):
            temporary.replace(target)
            return
        time.sleep(PAUSE)
    spare = target.with_name(f"{target.stem}.{os.getpid()}{target.suffix}")
    temporary.replace(spare)
    raise UsageError(f"cannot write {target}, {_IN_USE}. Its new content is in {spare}.")


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def check_writable(path: PathLike, is_ours: Callable[[Path], bool]) -> None:
    """Refuse now what would fail, or destroy something, after the run."""
    is_ordinary = os.path.isfile(path) or os.path.isdir(path)
    if os.path.exists(path) and not is_ordinary:
        return
    target = Path(os.path.realpath(path))
    if target.is_dir() or not os.access(target.parent, os.W_OK):
        raise UsageError(f"cannot write {path}; choose a file in a folder that exists")
    if not target.exists():
        return
    try:
        target.open("r+b").close()  # on Windows, only trying shows that a program holds it
    except OSError:
        raise UsageError(
            f"cannot write {path}, {_IN_USE}. Close it, or choose another name."
        ) from None
    if target.stat().st_size and not is_ours(target):
        raise UsageError(
            f"writing {path} would destroy a file that mrip did not write, or that was changed "
            "since. Choose another name, or remove the file first."
        )


def ends_of(path: Path) -> tuple[bytes, bytes]:
    """The first and the last bytes of a file, by which to tell what wrote it."""
    with path.open("rb") as file:
        head = file.read(_ENDS)
        file.seek(max(path.stat().st_size - _ENDS, 0))
        return head, file.read()


def _mark_of(path: Path) -> int:
    return zlib.crc32(b"".join(ends_of(path))) % 1_000_000


def mark(path: PathLike) -> None:
    """Mark a file as ours, though its content could be anyone's, as a table of runs could.

    The microseconds of its time of change are set to a checksum, which any edit undoes.
    """
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            status = os.stat(path)
            changed = int(status.st_mtime) * 10**9 + _mark_of(Path(path)) * 1000
            os.utime(path, ns=(status.st_atime_ns, changed))


def is_marked(path: Path) -> bool:
    return path.stat().st_mtime_ns % 10**9 == _mark_of(path) * 1000


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Keep other processes from saving to `path`. The lock ends with its holder."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        yield
        return
    lock = target.with_name(f".{target.name[:200]}.lock")
    while True:
        try:
            file = lock.open("a")
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror}") from None
        with file:
            try:
                _lock(file)
            except BlockingIOError:
                raise UsageError(
                    f"another mrip is saving to {path}. Wait for it, or name another file."
                ) from None
            except OSError:
                pass  # some network file systems have no locks
            if not os.fstat(file.fileno()).st_nlink:
                continue  # its last holder removed it just now
            try:
                yield
            finally:
                if sys.platform == "win32":  # it removes only a file that nobody has open
                    file.close()
                with contextlib.suppress(OSError):
                    lock.unlink()
            return


def _lock(file: IO[str]) -> None:
    """Raises `BlockingIOError` if another process has the lock."""
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except OSError:
            raise BlockingIOError from None
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
