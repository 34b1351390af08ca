"""Running a kernel as plain Python, where that gives exactly what the compiled kernel would."""

import dis
import functools
import importlib
import itertools
import threading
import time
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from skde.space.text import digest, stable_text

# The builtins and attributes that Python and numba compute alike. Sums, products of matrices and
# NumPy's own logarithms are not among them: they round differently.
EXACT = frozenset(
    """
    abs bool enumerate float int len max min range slice zip
    ceil copysign cos erf erfc exp floor inf isfinite isinf isnan log log1p nan pi sin sqrt tanh
    arange empty empty_like full ones zeros zeros_like bool_ float64 int64 uint32 uint64
    copy fill flat median ndim rint shape size T
    """.split()  # noqa: SIM905
)
_FROM_MATH_ONLY = {"cos", "exp", "log", "log1p", "sin", "tanh"}
_DTYPES = frozenset(map(np.dtype, (np.float64, np.int64, np.uint64, np.bool_)))
_MAX_ELEMENTS = 200_000  # in all arguments, and in one loop
_running = threading.local()


class NeedsCompiler(Exception):
    """Python cannot make this call, or not in time. The arguments are as they were."""


class Interpreter:
    """The Python form of a kernel, which calls the Python forms of other kernels.

    Parameters
    ----------
    function : function
        The kernel's source.
    kernel_type : type
        The class of kernels, whose instances have an `interpreter`.
    array_module : str or None
        The module of a quicker form of the function: see `jit.array_form`.
    """

    def __init__(self, function: Any, kernel_type: type, array_module: str | None) -> None:
        self._source, self._array_module = function, array_module
        used = {name for code in _codes(function.__code__) for name in code.co_names}
        self._globals = {
            name: function.__globals__[name] for name in used & {*function.__globals__}
        }
        self._callees: dict[str, Any] = {
            name: value for name, value in self._globals.items() if isinstance(value, kernel_type)
        }
        self._other_names = used - self._globals.keys()

    def version(self) -> str:
        """Return a digest of the kernel, its constants, and all the kernels that it calls."""
        parts = []
        for interpreter in self._reachable():
            parts += [
                stable_text(interpreter._source.__code__),
                stable_text(interpreter._constants()),
            ]
        return digest(*parts)

    def call(self, args: tuple[Any, ...], kwargs: dict[str, Any], seconds: float) -> Any:
        """Return the kernel's result, or raise NeedsCompiler once it has taken `seconds`.

        Like a compiled call, it changes its arrays completely or, if interrupted, not at all.
        """
        arrays = list(_arrays((*args, *kwargs.values())))
        if not self._is_exact or sum(array.size for array in arrays) > _MAX_ELEMENTS:
            raise NeedsCompiler
        before = [(array, array.copy()) for array in arrays if array.flags.writeable]
        _running.deadline, _running.n_loops = time.thread_time() + seconds, 0
        try:
            with np.errstate(all="ignore"):
                result = self._array_form(*args, **kwargs) if self._array_module else NotImplemented
                if result is NotImplemented:
                    result = self._function(*args, **kwargs)
                return _unboxed(result)
        except BaseException as error:
            for array, content in before:
                array[...] = content
            # Python raises where compiled code goes on, as with 0.0 / 0.0 or math.log(0.0).
            if isinstance(error, Exception):
                raise NeedsCompiler from None
            raise

    def _constants(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self._globals.items()
            if name not in self._callees and not isinstance(value, ModuleType)
        }

    def _reachable(self) -> list["Interpreter"]:
        found = [self]
        for interpreter in found:
            callees = (
                interpreter._callees[name].interpreter for name in sorted(interpreter._callees)
            )
            found += [callee for callee in callees if callee not in found]
        return found

    @functools.cached_property
    def _is_exact(self) -> bool:
        return all(
            own._other_names <= EXACT
            and not own._source.__closure__
            and not any(map(callable, own._constants().values()))
            and all(map(_rounds_alike, _codes(own._source.__code__)))
            for own in self._reachable()
        )

    @functools.cached_property
    def _array_form(self) -> Any:
        return getattr(importlib.import_module(str(self._array_module)), self._source.__name__)

    @functools.cached_property
    def _function(self) -> FunctionType:
        callees = {name: k.plain or k.interpreter._function for name, k in self._callees.items()}
        scope = {**self._globals, **callees, "range": _timed_range}
        return FunctionType(self._source.__code__, scope, argdefs=self._source.__defaults__)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _rounds_alike(code: CodeType) -> bool:
    """False for the likes of ``x**2``, which numba multiplies out, ``a @ b`` and ``np.exp``."""
    for operand, operation in itertools.pairwise(dis.get_instructions(code)):
        if operand.argval == "np" and operation.argval in _FROM_MATH_ONLY:
            return False
        if operation.opname == "BINARY_OP" and operation.argrepr.rstrip("=") in ("**", "@"):
            exponent = operand.argval if operand.opname == "LOAD_CONST" else None
            if not isinstance(exponent, float) or (2 * exponent).is_integer():
                return False
    return True


def _arrays(values: tuple[Any, ...]) -> Iterator[np.ndarray]:
    """Yield the arrays among arguments. Narrow or unusual types are left to the compiler."""
    for value in values:
        if isinstance(value, tuple):
            yield from _arrays(value)
        elif type(value) is np.ndarray and value.dtype in _DTYPES:
            yield value
        elif not (
            value is None or isinstance(value, int | float | np.int64 | np.uint64 | np.bool_)
        ):
            raise NeedsCompiler


def _timed_range(*args: int) -> range:
    """Stand in for `range`, and end a call that is taking too long."""
    steps = range(*args)
    _running.n_loops += 1 + len(steps)
    if _running.n_loops > 1000:
        _running.n_loops = 0
        if len(steps) > _MAX_ELEMENTS or time.thread_time() > _running.deadline:
            raise NeedsCompiler
    return steps


def _unboxed(result: Any) -> Any:
    """Return NumPy's scalars as Python's, as a compiled function does."""
    if type(result) is tuple:
        return tuple(map(_unboxed, result))
    return result.item() if isinstance(result, np.generic) else result
