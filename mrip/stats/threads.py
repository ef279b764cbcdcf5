"""Keeps linear algebra to one thread. The threads of BLAS spin, on cores that the workers need."""

import functools
from typing import Any


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> Any:
    """A context."""
    return _libraries().limit(limits=1, user_api="blas")
