"""The key file of a served run."""

import json
import os
import time
from pathlib import Path

import zmq

from mrip.errors import UsageError
from mrip.host.reading import read_json
from mrip.transports.zeromq import Key

KIND = "mrip key"


def read(path: Path, wait: float = 0) -> Key:
    """`wait` is for a server that is only just starting, on a shared file system."""
    deadline = time.perf_counter() + wait
    while not path.exists() and time.perf_counter() < deadline:
        time.sleep(0.1)
    try:
        content = read_json(path)
        key = Key(content["server"].encode(), content["client"].encode())
        zmq.curve_public(key.server), zmq.curve_public(key.client)
    except OSError as error:
        raise UsageError(
            f"cannot read the key file {path}: {error.strerror}. "
            "'mrip serve' creates it; copy it to this host."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError, zmq.ZMQError):
        raise UsageError(f"{path} is no key file that 'mrip serve' wrote; name another") from None
    return key


def read_or_create(path: Path) -> Key:
    if path.exists():
        return read(path)
    key = Key.new()
    content = {"kind": KIND, "server": key.server.decode(), "client": key.client.decode()}
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")  # no worker reads half a key
    try:
        with open(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(content, file)
        temporary.replace(path)
    except OSError as error:
        raise UsageError(f"cannot create the key file {path}: {error.strerror}") from None
    return key
