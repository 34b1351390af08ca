"""Gives an evaluation as many threads as it has CPUs, unless the user has set another limit."""

import contextlib
import os
import sys
from collections.abc import Iterator

from skde.execution.worker.launch import THREAD_LIMITS

_OPENMP = "OMP_NUM_THREADS"
_BY_LIBRARY = {
    "openmp": _OPENMP,
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
}


def limit_threads(n_threads: int, ours: dict[str, str], *, is_lent: bool) -> None:
    """Set the limits that the user has not. `ours` holds those that this worker last went by."""
    # Ray sets this one for each task, from the CPUs that it reserves. A lent task reserves none.
    if is_lent and os.environ.get(_OPENMP) == "1":
        os.environ[_OPENMP] = str(n_threads)
        if torch := sys.modules.get("torch"):  # whose pool Ray has just set to 1
            torch.set_num_threads(n_threads)
    names = (ours.keys() | (set(THREAD_LIMITS) - os.environ.keys())) - {_OPENMP}
    limits = dict.fromkeys(names, str(n_threads)) | {_OPENMP: os.environ.get(_OPENMP, "")}
    if limits == ours:
        return
    ours.update(limits)
    for name in names:
        if name == "NUMBA_NUM_THREADS" and (numba := sys.modules.get("numba")):
            # Once it is imported, numba refuses a change of its variable.
            numba.set_num_threads(min(n_threads, numba.config.NUMBA_NUM_THREADS))
        else:
            os.environ[name] = str(n_threads)
    _resize_loaded_pools()


def _resize_loaded_pools() -> None:
    """A library reads its variable when it is loaded, perhaps for a task with other CPUs."""
    with contextlib.suppress(ImportError):  # a bare worker may lack it
        from threadpoolctl import ThreadpoolController

        for library in ThreadpoolController().lib_controllers:
            limit = os.environ.get(_BY_LIBRARY.get(library.internal_api, ""), "")
            if limit.isdigit() and int(limit):
                library.set_num_threads(int(limit))


@contextlib.contextmanager
def threads_for_joblib() -> Iterator[None]:
    """As in joblib's own workers, nested parallelism uses threads, not yet more processes."""
    joblib = sys.modules.get("joblib")
    with (
        joblib.parallel_config("threading", nesting_level=1) if joblib else contextlib.nullcontext()
    ):
        yield
