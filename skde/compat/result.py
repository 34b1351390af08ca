"""SciPy's `OptimizeResult`, and the rules that end its iterations."""

import inspect
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from skde._checks import check_int, refusal
from skde._typing import FloatArray
from skde.compat.constraints import SciPyConstraints
from skde.compat.unit_cube import UnitCube
from skde.operators.jit import lean_kernel

# Programs compare these, so they are SciPy's to the letter.
CONVERGED = "Optimization terminated successfully."
MAXITER = "Maximum number of iterations has been exceeded."
CALLBACK = "callback function requested stop early"
IN_PROGRESS = "in progress"

_EPSILON = float(np.finfo(np.float64).eps)


@lean_kernel
def _deviation_and_level(values: FloatArray) -> tuple[float, float]:
    """Return the standard deviation, infinite if a value is, and the size of the mean."""
    shift = squares = 0.0
    for value in values:  # measured from the first, so that equal values give exactly 0
        shift += (value - values[0]) / len(values)
    for value in values:
        deviation = value - values[0] - shift
        squares += deviation * deviation / len(values)
    return (math.sqrt(squares), abs(values[0] + shift)) if squares < math.inf else (math.inf, 0.0)


class Report:
    """Counts iterations and evaluations, shows them to the user, and says when to stop."""

    def __init__(
        self,
        cube: UnitCube,
        constraints: SciPyConstraints,
        maxiter: Any,
        tol: Any,
        atol: Any,
        callback: Any,
        disp: Any,
    ) -> None:
        self.cube = cube
        self.constraints = constraints
        self.maxiter = 1000 if maxiter is None else check_int("maxiter", maxiter, 0)
        self._tol, self._atol = _as_tolerance("tol", tol), _as_tolerance("atol", atol)
        self._callback = None if callback is None else _taking_result(callback)
        self._disp = disp
        self.nit = self.nfev = 0

    def iteration(self, x: FloatArray, values: FloatArray) -> str | None:
        """Count an iteration that left these members. Return the reason to stop, or None."""
        self.nit += 1
        if self._disp:
            print(f"differential_evolution step {self.nit}: f(x)= {values[0]}")
        deviation, level = _deviation_and_level(values)
        if self._callback is not None:
            result = self.result(x, values, IN_PROGRESS, success=True)
            result.convergence = self._tol / (deviation / (level + _EPSILON) + _EPSILON)
            try:
                if self._callback(result):
                    return CALLBACK
            except StopIteration:
                return CALLBACK
        if deviation < math.inf and deviation <= self._atol + self._tol * level:
            return CONVERGED
        return MAXITER if self.nit == self.maxiter else None

    def result(
        self, x: FloatArray, values: FloatArray, message: str, success: bool
    ) -> OptimizeResult:
        """Describe members, of which the first is the best."""
        population = self.cube.points(x)
        result = OptimizeResult(
            x=population[0].copy(),
            fun=values[0],
            nfev=self.nfev,
            nit=self.nit,
            message=message,
            success=success,
            population=population,
            population_energies=values,
        )
        self._add_violations(result)
        result.success = success and not result.get("maxcv")
        return result

    def conclude(self, result: OptimizeResult, success: bool) -> OptimizeResult:
        """Set the final `success` and `message`, since the polish may have moved the point."""
        self._add_violations(result)
        result.success = False
        if maxcv := result.get("maxcv"):
            result.message = f"The solution does not satisfy the constraints, MAXCV = {maxcv}"
        elif result.fun == math.inf:
            result.message = "func returned NaN or infinity at every point."
        else:
            result.success = success
        return result

    def _add_violations(self, result: OptimizeResult) -> None:
        if self.constraints.listed:
            result.constr = self.constraints.each(result.x)
            result.constr_violation = result.maxcv = np.concatenate(result.constr).max(initial=0)


def _as_tolerance(name: str, value: Any) -> float:
    """Accept any number: a negative one is the usual way to switch the rule off."""
    if not isinstance(value, Real) or math.isnan(value):
        raise ValueError(refusal(name, value, "a number"))
    return float(value)


def _taking_result(callback: Any) -> Callable[[OptimizeResult], Any]:
    """Return a function of the result, for a callback of either signature."""
    allowed = "None, callback(intermediate_result) or callback(x, convergence)"
    if not callable(callback):
        raise TypeError(refusal("callback", callback, allowed))
    try:
        if list(inspect.signature(callback).parameters) == ["intermediate_result"]:
            return lambda result: callback(intermediate_result=result)
        inspect.signature(callback, follow_wrapped=False).bind("x", "convergence")
    except TypeError:
        raise TypeError(refusal("callback", callback, allowed)) from None
    except ValueError:  # some built-in functions have no signature
        pass
    return lambda result: callback(result.x, result.convergence)
