"""Starts a fresh Python that runs given functions, and not the user's script again."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "LOKY_MAX_CPU_COUNT",  # what n_jobs=-1 means to joblib
)

_PROGRAM = """# skde worker
import pickle, sys
sys.path[:], sys.argv[:], steps = pickle.load(sys.stdin.buffer)
for function, arguments in steps:
    pickle.loads(function)(*arguments)
"""

Step = tuple[bytes, tuple[Any, ...]]  # a pickled function, and its arguments


def start_python(steps: Sequence[Step], **options: Any) -> subprocess.Popen[bytes]:
    """Start a process that loads and calls each step in turn. Its standard input stays open.

    It has a session of its own, so Ctrl-C in the terminal does not reach it.
    """
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        stdin=subprocess.PIPE,
        start_new_session=True,
        **options,
    )
    assert process.stdin is not None
    with contextlib.suppress(BrokenPipeError):  # whoever waits for it will see that it died
        process.stdin.write(pickle.dumps((sys.path, sys.argv, list(steps))))
        process.stdin.flush()
    return process
