"""Kernels: functions that run as plain Python at first, and are compiled once that pays.

Importing numba and compiling take seconds, which a short search would never win back. Both ways
give the same results, bit for bit, so a run may change from one to the other at any call.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from skde.operators.interpreter import Interpreter, NeedsCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# How long all kernels of a process may run as Python: about what it costs to import numba and load
# them from its cache.
PYTHON_SECONDS = 0.5
_seconds_left = PYTHON_SECONDS


def expect_long_run() -> None:
    """Compile each kernel at its next call, without first spending time on it as Python."""
    global _seconds_left
    _seconds_left = 0.0


class _Kernel(functools.partial):
    """Forwards to the compiled function. As a `partial`, it adds no Python frame to a call."""

    __wrapped__: Callable[..., Any]
    options: dict[str, Any]
    array_module: str | None = None
    plain: Callable[..., Any] | None = None

    def start(self, *args: Any, **kwargs: Any) -> Any:
        """Make a call before the kernel is compiled."""
        global _seconds_left
        if _seconds_left > 0:
            started = time.thread_time()
            try:
                return self.interpreter.call(args, kwargs, _seconds_left)
            except NeedsCompiler:
                pass
            finally:
                _seconds_left -= time.thread_time() - started
        return self.dispatcher(*args, **kwargs)

    @functools.cached_property
    def interpreter(self) -> Interpreter:
        return Interpreter(self.__wrapped__, _Kernel, self.array_module)

    @functools.cached_property
    def dispatcher(self) -> Any:
        from skde.operators.compiler import compile_lazily

        dispatcher = compile_lazily(self.__wrapped__, self.options, self.interpreter.version())
        cast(Any, self).__setstate__((dispatcher, (), None, self.__dict__))
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """Let one kernel call another."""
        return self.dispatcher._numba_type_

    def __reduce__(self) -> Any:
        return self.__wrapped__.__qualname__


def kernel(function: Function) -> Function:
    """Compile `function` once that pays, and cache it on disk where that is possible.

    It must mean the same in Python as in numba: add no two booleans, and give a result the same
    type on every path. One that uses anything but the operations in `interpreter.EXACT`, or a
    power with a whole exponent, is compiled at its first call.
    """
    return _lazy(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """Like `kernel`, for a function that makes and returns no array.

    Without numba's reference counting, a call costs half as much, and a view of a row nothing.
    """
    return _lazy(function, _nrt=False)


def without_dispatch(call: functools.partial) -> functools.partial:
    """Return a quicker form of a kernel with bound arguments, which has just been called.

    It skips numba's look at their types, so each later argument must be of the very same type.
    """
    compiled = vars(call.func).get("dispatcher", call.func)
    versions = list(getattr(compiled, "overloads", {}).values())
    return functools.partial(versions[0].entry_point, *call.args) if len(versions) == 1 else call


def array_form(module: str) -> Callable[[Function], Function]:
    """Let a kernel's namesake in `module` serve its calls until it is compiled.

    That function gives the same results with NumPy's arrays, or else returns NotImplemented.
    """

    def note(lazy: Function) -> Function:
        cast(_Kernel, lazy).array_module = module
        return lazy

    return note


def plain_form_of(lazy: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let a function with the same results stand in for a kernel, in kernels that run as Python."""

    def note(function: Function) -> Function:
        cast(_Kernel, lazy).plain = function
        return function

    return note


def _lazy(function: Function, **options: Any) -> Function:
    lazy: _Kernel = _Kernel(lambda *args, **kwargs: lazy.start(*args, **kwargs))
    lazy.options = {"error_model": "numpy", **options}
    return cast(Function, functools.update_wrapper(lazy, function))
