"""A part of a task's result that may stay on the machine where it was made."""

from collections.abc import Callable
from typing import Any, Self


class LostValueError(LookupError):
    """A `LargeValue` is gone, and whoever needs it must make it again."""


class LargeValue:
    """Wraps a value, such as a fitted model, that the driver may never need.

    A task returns it anywhere inside its result. On Ray the value stays in the object store of
    its node, and the driver gets a handle. On every other backend it comes with the result.
    Fetch it inside ``with settings.connected():``, which must enclose the run too.

    Examples
    --------
    >>> LargeValue([1, 2]).fetch()
    [1, 2]
    """

    stays_in_worker = True  # how code that cannot import skde recognises one

    def __init__(self, value: Any) -> None:
        self._load: Callable[[], Any] | None = lambda: value

    @classmethod
    def elsewhere(cls, load: Callable[[], Any]) -> Self:
        """Return a handle to the value that `load` fetches. `load` may raise `LostValueError`."""
        handle = cls(None)
        handle._load = load
        return handle

    def fetch(self) -> Any:
        """Return the value, or raise `LostValueError` if it was dropped or its node is gone."""
        if self._load is None:
            raise LostValueError("The value was dropped.")
        return self._load()

    def drop(self) -> None:
        """Free the value. Forgetting the handle does the same."""
        self._load = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LargeValue, (self.fetch(),)
