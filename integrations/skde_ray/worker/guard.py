"""A process beside each Ray worker, which kills what an evaluation started if the worker dies.

Ray itself kills only a worker's children, or its process group, and only in some kinds of death.
"""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Iterator

import cloudpickle
import psutil

from skde.execution.worker.descendants import PULSE, adopt_orphans, descendants, kill_all, reap
from skde.execution.worker.launch import start_python

_BUSY, _IDLE = b"1", b"0"


class Guard:
    """The worker's end of the pipe to its guard. On Windows there is none."""

    def __init__(self) -> None:
        self._pipe = None
        if os.name == "posix":
            reading, self._pipe = os.pipe()
            os.set_blocking(self._pipe, False)
            step = cloudpickle.dumps(_watch), (os.getpid(), reading)
            with start_python([step], stdout=subprocess.DEVNULL, pass_fds=[reading]):
                os.close(reading)

    @contextlib.contextmanager
    def watching(self, *, orphans_too: bool) -> Iterator[None]:
        """Have the guard follow this worker's descendants meanwhile."""
        self._send(_BUSY)
        if orphans_too:
            adopt_orphans(True)
        try:
            yield
        finally:
            self._send(_IDLE)
            if orphans_too and sys.platform == "linux":
                adopt_orphans(False)
                reap()

    def _send(self, state: bytes) -> None:
        if self._pipe is not None:
            with contextlib.suppress(OSError):  # a dead guard must not end the run
                os.write(self._pipe, state)


def _watch(pid: int, pipe: int) -> None:
    """Run in the guard. Once the worker is dead its descendants can't be traced, so note them."""
    worker = psutil.Process(pid)
    if os.getppid() != pid or os.fork():  # Ray would kill a child of the worker along with it
        os._exit(0)
    os.set_blocking(pipe, False)
    state, known = _IDLE, set[psutil.Process]()
    while True:
        is_alive = _is_alive(worker)
        with contextlib.suppress(BlockingIOError):
            state = os.read(pipe, 1 << 16)[-1:] or state
        if not is_alive:
            break
        if state == _BUSY:
            known = set(filter(_is_alive, known)).union(descendants(worker))
        time.sleep(PULSE / 2)
    if state == _BUSY:
        kill_all(lambda: known.union(*map(descendants, known)))


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
