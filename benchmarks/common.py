"""What the benchmark scripts share: cached studies, and writing their part of a docs page."""

import functools
import hashlib
import math
import os
import pickle
import platform
import re
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from unittest import mock

from threadpoolctl import threadpool_limits

import mrip
from mrip.stats.auto import constants

ROOT = Path(__file__).resolve().parent.parent
CACHE = ROOT / "benchmarks" / ".cache"
NO_AUDIT = {"AUDIT_OBSERVATIONS": 0, "AUDIT_RUNS": 0}  # as for a model too slow for one


@functools.cache
def code_digest() -> str:
    """Of mrip and of the benchmarks, so that the cache never gives a figure of other code."""
    folders = Path(mrip.__file__).parent, ROOT / "benchmarks"
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py"))]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


@functools.cache
def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor()


def measure(function, model, switched=None, **settings) -> Future:
    """Start `function(model, seed=…, **settings)`, with these constants of `auto` `switched`."""
    return _pool().submit(_cached, function, model, switched or {}, settings)


def _cached(function, model, switched, settings):
    name = f"{getattr(model, '__name__', model)} {sorted(settings.items())}"
    key = f"{code_digest()} {function.__name__} {name} {sorted(switched.items())}"
    path = CACHE / hashlib.sha256(key.encode()).hexdigest()[:24]
    if path.exists():
        return pickle.loads(path.read_bytes())
    # The seed follows from the settings, so nobody picks it. The clock never ends an audit.
    seed, start = int(hashlib.sha256(name.encode()).hexdigest()[:8], 16), time.monotonic()
    with mock.patch.multiple(constants, AUDIT_SECONDS=math.inf, **switched), threadpool_limits(1):
        found = function(model, seed=seed, **settings)
    CACHE.mkdir(exist_ok=True)
    path.write_bytes(pickle.dumps(found))
    brief = found
    if isinstance(found, mrip.Coverage):
        brief = f"{found.coverage:.3f}, {found.observations:,.0f}"
    print(f"{name} {switched or ''}: {brief} ({time.monotonic() - start:.0f} s)", flush=True)
    return found


def _coverage(model, **settings) -> mrip.Coverage:
    return mrip.coverage(model, transport="inline", processes=1, progress=False, **settings)


def study(model, **settings) -> Future:
    """Start a coverage study."""
    return measure(_coverage, model, **settings)


def markdown(header: list[str], rows: list[list]) -> str:
    """A cell is text, or a function that waits for a study and gives text."""
    texts = [[cell() if callable(cell) else cell for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *texts])


def publish(page: str, section: str, text: str) -> None:
    """Replace what stands between a page's two markers for `section`."""
    path = ROOT / page
    markers = f"<!-- {section} -->", f"<!-- end {section} -->"
    pattern = re.compile(".*?".join(map(re.escape, markers)), re.DOTALL)
    old = path.read_text(encoding="utf-8")
    if not pattern.search(old):
        raise SystemExit(f"{page} lacks the markers {' and '.join(markers)}")
    new = pattern.sub(lambda _: f"{markers[0]}\n{text}\n{markers[1]}", old)
    path.write_text(new, encoding="utf-8")


def regenerate(page: str, *sections) -> None:
    """Publish the sections that the command line names, or all. Each is a function of that name."""
    known = {section.__name__: section for section in sections}
    for name in sys.argv[1:] or known:
        if name not in known:
            raise SystemExit(f"no section {name!r}; there are {', '.join(known)}")
        publish(page, name, known[name]())


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    processor = names[0] if names else platform.machine()
    return f"{os.cpu_count()} cores ({processor}), {platform.system()}, Python {platform.python_version()}"
