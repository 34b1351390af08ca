"""Compilation with numba, put off until a kernel is first called.

Importing numba takes longer than importing all of skde, and a process that only loads a fitted
search never needs it.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class _Kernel(functools.partial):
    """Forwards to the compiled function. As a `partial`, it adds no Python frame to a call."""

    __wrapped__: Callable[..., Any]
    options: dict[str, Any]

    @functools.cached_property
    def dispatcher(self) -> Any:
        import numba

        try:
            dispatcher = numba.njit(cache=True, **self.options)(self.__wrapped__)
        except RuntimeError:  # numba found no folder in which it may write its cache
            dispatcher = numba.njit(**self.options)(self.__wrapped__)
        cast(Any, self).__setstate__((dispatcher, (), None, self.__dict__))
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """Let one kernel call another."""
        return self.dispatcher._numba_type_

    def __reduce__(self) -> Any:
        return self.__wrapped__.__qualname__


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk where that is possible."""
    return _lazy(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """Like `kernel`, for a function that makes and returns no array.

    Without numba's reference counting, a call costs half as much, and a view of a row nothing.
    """
    return _lazy(function, _nrt=False)


def _lazy(function: Function, **options: Any) -> Function:
    lazy: _Kernel = _Kernel(lambda *args, **kwargs: lazy.dispatcher(*args, **kwargs))
    lazy.options = {"error_model": "numpy", **options}
    return cast(Function, functools.update_wrapper(lazy, function))
