"""Holds BLAS to one thread. On small matrices more are slower, and change the last digits."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.RLock()  # the thread count belongs to the process, so callers take turns


@cache
def _libraries() -> list[Any]:
    """Find the BLAS libraries once: the scan takes longer than an ask."""
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which is found only once loaded)

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread within the block."""
    with _lock:
        before = [(library, n) for library in _libraries() if (n := library.num_threads) != 1]
        try:
            for library, _ in before:
                library.set_num_threads(1)
            yield
        finally:
            for library, n in before:
                library.set_num_threads(n)
