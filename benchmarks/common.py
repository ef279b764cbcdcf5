"""What the benchmark scripts share: cached studies, and writing their part of a docs page."""

import hashlib
import os
import platform
import re
import sys
import time
from pathlib import Path

import mrip

ROOT = Path(__file__).resolve().parent.parent
CACHE = ROOT / "benchmarks" / ".cache"


def study(model, **settings) -> mrip.Coverage:
    """A seeded coverage study. With --resume, one that an earlier call finished is not repeated."""
    name = f"{getattr(model, '__name__', model)} {sorted(settings.items())}"
    digest = hashlib.sha256(name.encode()).hexdigest()
    path = CACHE / f"{digest[:16]}.json"
    if "--resume" in sys.argv and path.exists():
        return mrip.Coverage.from_json(path.read_text())
    start = time.monotonic()
    # The seed follows from the cell, so nobody picks it.
    found = mrip.coverage(model, seed=int(digest[:8], 16), progress=False, **settings)
    CACHE.mkdir(exist_ok=True)
    path.write_text(found.to_json())
    took = time.monotonic() - start
    print(f"{name}: {found.coverage:.3f}, {found.observations:,.0f} ({took:.0f} s)", flush=True)
    return found


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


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
    for name in [word for word in sys.argv[1:] if word != "--resume"] or known:
        if name not in known:
            raise SystemExit(f"no section {name!r}; there are {', '.join(known)}")
        publish(page, name, known[name]())


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    processor = names[0] if names else platform.machine()
    return f"{os.cpu_count()} cores ({processor}), {platform.system()}, Python {platform.python_version()}"
