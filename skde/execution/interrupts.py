"""Holds Ctrl-C back while the optimizer or the journal is half updated."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self, TypeVar

T = TypeVar("T")


class InterruptGuard:
    """Inside it, Ctrl-C is raised only while `open` is True, or when pressed a second time."""

    __slots__ = ("_active", "_installed", "held", "open")

    def __init__(self, active: bool = True) -> None:
        self._active = active
        self.open = False
        self.held = False

    def __enter__(self) -> Self:
        # A handler of the user's own is left alone, and only the main thread may set one.
        self._installed = (
            self._active
            and threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._installed:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        if self._installed and signal.getsignal(signal.SIGINT) == self._handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.held and kind is not KeyboardInterrupt:
            raise KeyboardInterrupt

    def _handle(self, *_: Any) -> None:
        if self.open or self.held:
            self.open = self.held = False
            raise KeyboardInterrupt
        self.held = True

    def release(self) -> None:
        """Raise the Ctrl-C that was held back, if any."""
        if self.held:
            self.held = False
            raise KeyboardInterrupt

    def interruptibly(self, function: Callable[..., T], *args: Any, **kwargs: Any) -> T:
        """Call a function that may take long, and that is safe to abandon."""
        self.open = True
        try:
            self.release()
            return function(*args, **kwargs)
        finally:
            self.open = False
