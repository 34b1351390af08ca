"""Finds and kills the processes that a worker started, and no others.

Signals go to one process at a time, never to a group. They go through `psutil.Process`, which
remembers when its process began and so refuses to signal a later one that has the same id.
"""

import contextlib
import ctypes
import os
import signal
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import psutil

PULSE = 0.2  # seconds between looks at another process
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def adopt_orphans(adopt: bool) -> None:
    """On Linux, make a descendant whose parent ends a child of this process, not of init."""
    _prctl(_PR_SET_CHILD_SUBREAPER, adopt)


def _may_have_children(pid: int) -> bool:
    """Ask Linux, which is far quicker than psutil's look at every process of the machine."""
    with contextlib.suppress(OSError):
        threads = Path(f"/proc/{pid}/task").iterdir()
        return any((thread / "children").read_bytes() for thread in threads)
    return True


def descendants(ancestor: psutil.Process) -> list[psutil.Process]:
    """Return a process's children, their children and so on; none if it has ended."""
    with contextlib.suppress(psutil.Error):
        if _may_have_children(ancestor.pid):
            return ancestor.children(recursive=True)
    return []


def kill_all(find: Callable[[], Iterable[psutil.Process]]) -> None:
    """Kill the processes that `find` returns, and those that they start meanwhile."""
    found: set[psutil.Process] = set()
    spared = {0, 1, os.getpid()}
    # A stopped process starts no others, and its children can still be traced to it.
    while new := {process for process in find() if process.pid not in spared} - found:
        found |= new
        for process in new:
            with contextlib.suppress(psutil.Error):
                process.suspend()
    for process in found:
        with contextlib.suppress(psutil.Error):
            process.kill()


def supervise(driver: int, connection: int) -> None:
    """Fork a worker, and return in it. The parent stays behind to clean up after the worker.

    The parent kills the worker and all its descendants when the worker ends, when the driver
    ends, and on SIGTERM. A thread in the worker could not, while the objective holds the GIL.
    """
    if os.getsid(os.getpid()) != os.getpid():
        raise RuntimeError("A supervisor must lead a session of its own.")
    adopt_orphans(True)
    signals = {signal.SIGCHLD, signal.SIGTERM, signal.SIGALRM}
    for number in signals:
        signal.signal(number, signal.SIG_DFL)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    if not (worker := os.fork()):
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        os.setpgid(os.getpid(), os.getpid())  # an objective may signal its own group
        return
    os.close(connection)
    signal.setitimer(signal.ITIMER_REAL, PULSE, PULSE)
    code = None
    while code is None and signal.sigwait(signals) != signal.SIGTERM and os.getppid() == driver:
        code = reap().get(worker)
    kill_all(_dependants)
    for _ in range(10):  # the driver then knows that they are gone, not just doomed
        reap()
        if not descendants(psutil.Process()):
            break
        signal.sigwait(signals)
    os._exit(1 if code is None else code if code >= 0 else 128 - code)


def reap() -> dict[int, int]:
    """Return the exit codes of the children that have ended, by process id."""
    codes = {}
    with contextlib.suppress(ChildProcessError):
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            codes[ended[0]] = os.waitstatus_to_exitcode(ended[1])
    return codes


def _dependants() -> list[psutil.Process]:
    """Return this supervisor's descendants. Off Linux, an orphan is known by its session."""
    found = descendants(psutil.Process())
    if sys.platform != "linux":
        for process in psutil.process_iter():
            with contextlib.suppress(OSError):
                if process.pid > 1 and os.getsid(process.pid) == os.getpid():
                    found += [process, *descendants(process)]
    return found
