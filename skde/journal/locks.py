"""The locks by which processes share a journal. They end with their process, however it ends.

They are taken on files beside the journal, because on SMB a locked file cannot be read.
"""

import contextlib
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path

from skde.journal.format import JournalError

_HELD: set[int] = set()  # the descriptors of this process's running fits


def begin_turn(journal: str) -> int:
    """Wait until no other writer is at the journal, and keep them out until `release` is called."""
    try:
        descriptor = _open(f"{journal}.lock")
    except PermissionError:
        if not os.access(journal, os.W_OK):
            raise
        descriptor = _open(journal)  # we may write the journal, but not in its folder
    try:
        _lock(descriptor, wait=True)
    except BaseException:
        release(descriptor)
        raise
    return descriptor


@contextlib.contextmanager
def without_older_writer(journal: Path) -> Iterator[None]:
    """Refuse a journal that a writer of format version 1 has open. Those lock the file itself."""
    if not os.path.exists(f"{journal}.lock") and not os.access(journal.parent, os.W_OK):
        yield  # `begin_turn` locks the file itself
        return
    descriptor = _open(journal)
    try:
        if not _lock(descriptor, wait=False):
            raise JournalError(
                f"The journal {journal} is in use by another running process, of an older release "
                "that cannot share it. To look at it meanwhile, use read_journal."
            )
        yield
    finally:
        release(descriptor)


@contextlib.contextmanager
def running_fit(journal: Path) -> Iterator[str]:
    """Yield a new name for a fit, which `running_fits` lists until the block or process ends."""
    name, descriptor = secrets.token_hex(4), None
    with contextlib.suppress(PermissionError):  # then other fits cannot know of this one
        descriptor = _open(_fit_file(journal, name))
        _lock(descriptor, wait=True)
        _HELD.add(descriptor)
    try:
        yield name
    finally:
        if descriptor is not None and descriptor in _HELD:
            _HELD.remove(descriptor)
            release(descriptor)
            _fit_file(journal, name).unlink(missing_ok=True)


def running_fits(journal: Path, in_turn: bool) -> set[str]:
    """Return the names of the fits that are running.

    During a writer's turn, when none can be starting, it clears away the files of dead ones.
    """
    prefix, names = f"{journal.name}.fit-", set()
    for entry in os.listdir(journal.parent):
        if entry.startswith(prefix) and entry.endswith(".lock"):
            descriptor = _open(journal.parent / entry)
            dead = _lock(descriptor, wait=False)
            release(descriptor)
            if not dead:
                names.add(entry[len(prefix) : -len(".lock")])
            elif in_turn:
                with contextlib.suppress(OSError):
                    os.unlink(journal.parent / entry)
    return names


def _fit_file(journal: Path, name: str) -> Path:
    return Path(f"{journal}.fit-{name}.lock")


def _open(path: str | Path) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)


def release(descriptor: int) -> None:
    """Give up a lock, and close its file."""
    try:
        _unlock(descriptor)  # closing would not be enough if a child was forked meanwhile
    except OSError:
        pass
    finally:
        os.close(descriptor)


if sys.platform == "win32":
    import msvcrt
    import time

    def _lock(descriptor: int, wait: bool) -> bool:
        os.lseek(descriptor, 2**40, 0)  # these locks bar readers, so take a byte never written
        while True:
            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            except PermissionError:
                if not wait:
                    return False
                time.sleep(0.002)
            else:
                return True

    def _unlock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int, wait: bool) -> bool:
        """Return False if another process holds the lock."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except (BlockingIOError, PermissionError):
            return False
        except OSError:
            pass  # some network file systems have no locks
        return True

    def _unlock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_UN)

    def _forget_fits() -> None:
        while _HELD:
            os.close(_HELD.pop())

    # A forked child would otherwise keep its parent's fit alive after a kill.
    os.register_at_fork(after_in_child=_forget_fits)
