"""`func`, in the forms that the run loop calls.

The closures that workers are sent refer to nothing in skde, so they run without importing it.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from skde._typing import FloatArray

Function = Callable[..., Any]


def pointwise(func: Function, args: tuple) -> Callable[[FloatArray], float]:
    """Return the function of one point."""

    def objective(x: FloatArray) -> float:
        value = func(x, *args) if args else func(x)
        if isinstance(value, float):
            return value
        with contextlib.suppress(TypeError, ValueError):
            if np.ma.is_masked(value) and np.size(value) == 1:
                return np.nan
            number = np.asarray(value).item() if np.ndim(value) else value
            if not isinstance(number, str | bytes):
                return float(number)
        raise RuntimeError(f"func(x, *args) must return a scalar value, got {value!r}.")

    return objective


def columnwise(func: Function, args: tuple) -> Callable[[FloatArray], FloatArray]:
    """Return the function of points as rows, for a `func` that takes them as columns."""

    def objective(points: FloatArray) -> FloatArray:
        values = func(points.T, *args)
        if type(values) is not np.ndarray:
            values = np.ma.asarray(values)
        if values.size != len(points) or values.dtype.kind not in "fiub":
            raise RuntimeError(
                f"The vectorized function must return {len(points)} numbers for an x of shape "
                f"{points.T.shape}, one per column, got {values.dtype} of shape {values.shape}."
            )
        return np.ma.filled(values.astype(np.float64, copy=False), np.nan).ravel()

    return objective


def mapped(func: Function, args: tuple, workers: Function) -> Callable[[FloatArray], FloatArray]:
    """Return the function of points as rows, evaluated by the user's own map."""
    portable = functools.partial(_call, func, args) if args else func  # for the standard pickle
    as_number = pointwise(lambda value: value, ())

    def objective(points: FloatArray) -> FloatArray:
        results = workers(portable, points)
        values = [as_number(value) for value in results] if np.iterable(results) else []
        if len(values) != len(points):
            raise RuntimeError(
                f"workers(func, iterable) must return a value for each of the {len(points)} "
                f"points, got {len(values)}."
            )
        return np.array(values)

    return objective


def unmasked(values: Any) -> FloatArray:
    """Return numbers as a float array, with NaN for those that are masked."""
    if type(values) is np.ndarray or isinstance(values, float):
        return np.asarray(values, np.float64)
    if isinstance(values, list | tuple):
        return np.array([unmasked(value) for value in values], np.float64)
    return np.asarray(np.ma.asarray(values, np.float64).filled(np.nan))


def never_masked(func: Function) -> Function:
    """Return `func` with NaN in place of a masked value, which SciPy's searches would read as 0."""

    @functools.wraps(func)
    def objective(*args: Any, **kwargs: Any) -> Any:
        value = func(*args, **kwargs)
        return unmasked(value) if np.ma.is_masked(value) else value

    return objective


def _call(func: Function, args: tuple, x: FloatArray) -> Any:
    return func(x, *args)
