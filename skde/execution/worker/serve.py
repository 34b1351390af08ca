"""What a worker process runs: one run after another, until it is idle or dismissed."""

import contextlib
import functools
import gc
import importlib
import multiprocessing.reduction
import os
import pickle
import sys
import threading
import time
from typing import Any

import joblib
import psutil

from skde.execution.worker.call import dumps, pack_error
from skde.execution.worker.hosted import HostedFunction
from skde.execution.worker.serialize import map_buffers

SIGNAL = b""  # "are you there?", "I am", "the call has started" or "the run is over", by its place


def serve(connection_type: Any, handle: int, start_method: str | None, max_idle: float) -> None:
    """Serve runs for as long as this process is as good as a new one."""
    connection, began = connection_type(handle), time.time()
    if os.name == "posix":
        os.set_inheritable(handle, False)
    multiprocessing.set_start_method(start_method, force=True)
    folder, environment = os.getcwd(), dict(os.environ)
    # As in joblib's own workers, nested parallelism uses threads, not yet more processes.
    nested = joblib.parallel_config("threading", nesting_level=1)
    with contextlib.suppress(EOFError, ConnectionError), nested:
        while connection.poll(max_idle):
            connection.recv_bytes()
            if _has_module_changed(since=began):
                return
            importlib.invalidate_caches()
            connection.send_bytes(SIGNAL)
            held = _count_held()
            _serve_run(connection)
            if _count_held() != held:
                gc.collect()
                if _count_held() != held:
                    return  # which flushes the files that the objective left open
            os.chdir(folder)
            os.environ.clear()
            os.environ.update(environment)
            connection.send_bytes(SIGNAL)


def _serve_run(connection: Any) -> None:
    pickled, left_out, path, spans = connection.recv()
    function = HostedFunction(pickled, left_out)
    with contextlib.ExitStack() as cleanup:
        fd = -1
        if spans:
            fd = _open_shared_file(connection, path)
            cleanup.callback(os.close, fd)
        buffers = functools.partial(map_buffers, fd, spans)
        on_start = functools.partial(connection.send_bytes, SIGNAL)
        while (message := connection.recv_bytes()) != SIGNAL:
            reply = function.answer(functools.partial(pickle.loads, message), buffers, on_start)
            try:
                message = dumps(reply)
            except Exception as error:
                message = dumps((False, pack_error(error), False))
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            connection.send_bytes(message)


def _open_shared_file(connection: Any, path: str) -> int:
    if sys.platform == "win32":
        return os.open(path, os.O_RDONLY | os.O_BINARY | os.O_TEMPORARY)
    return multiprocessing.reduction.recv_handle(connection)


def _count_held() -> tuple[int, int]:
    """Count the open files, and the threads that would keep this process from ending."""
    n_files = (
        psutil.Process().num_fds() if os.name == "posix" else len(psutil.Process().open_files())
    )
    return n_files, sum(not thread.daemon for thread in threading.enumerate())


def _has_module_changed(since: float) -> bool:
    for module in list(sys.modules.values()):
        with contextlib.suppress(OSError, TypeError, KeyError, AttributeError):
            # Ordinary attribute access would wake a module that loads lazily.
            status = os.stat(object.__getattribute__(module, "__dict__")["__file__"])
            if max(status.st_mtime, status.st_ctime) > since:
                return True
    return False
