"""`mrip cflags`."""

import os
import re
import tempfile
import zlib
from pathlib import Path

from mrip.cli.parsing import Args, Parser
from mrip.errors import UsageError


def register(top: Parser) -> None:
    about = "print what a C or C++ compiler needs to find mrip.h, akaroa.H and -lakaroa"
    top.command("cflags", cflags, about, "c++ -O2 $(mrip cflags) mm1.cpp -o mm1")


def cflags(args: Args) -> int:
    package = Path(__file__).resolve().parent.parent
    places = (package / "engines", package.parent / "engines")  # installed, or in a checkout
    engines = next(place for place in places if place.is_dir())
    # A shell splits what $(…) gives at spaces, and takes no quotes off it.
    if re.search(r"[\s*?\[]", str(engines)):
        engines = _plain_link(engines)
    args.out.flush()
    args.out.buffer.write(os.fsencode(f"-I{engines} -L{engines}\n"))
    args.out.buffer.flush()
    return 0


def _plain_link(target: Path) -> Path:
    user = os.getuid() if hasattr(os, "getuid") else 0
    link = Path(tempfile.gettempdir(), f"mrip-{user}-{zlib.crc32(os.fsencode(target)):08x}")
    try:
        if not link.is_symlink():
            link.symlink_to(target)
        if link.lstat().st_uid == user and link.resolve() == target:
            return link
    except OSError:
        pass
    raise UsageError(f"the headers' folder has a space in its name; write -I'{target}' yourself")
