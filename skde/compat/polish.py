"""The local search that ends a run."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from skde._typing import FloatArray
from skde.compat.unit_cube import UnitCube


def polisher(constrained: bool, disp: bool) -> Callable[..., OptimizeResult]:
    """Return what ``polish=True`` stands for."""
    method = "trust-constr" if constrained else "L-BFGS-B"
    if disp:
        print(f"Polishing solution with '{method}'")
    return functools.partial(minimize, method=method)


def can_polish(result: OptimizeResult, cube: UnitCube) -> bool:
    """Whether any coordinate is continuous, and there is a slope or a violation to follow."""
    return not cube.integral.all() and bool(math.isfinite(result.fun) or result.get("maxcv"))


def improve(
    result: OptimizeResult,
    search: Callable[..., Any],
    function: Callable[..., Any],
    cube: UnitCube,
    constraints: Any,
    violations: Callable[[FloatArray], FloatArray],
) -> None:
    """Run `search` from the result's point, and take its answer if that is sound and better."""
    if result.get("maxcv"):
        warnings.warn(
            "differential evolution didn't find a point that meets the constraints, so the polish "
            "starts from the one that violates them least.",
            UserWarning,
            stacklevel=3,
        )
    low, high = np.where(cube.integral, result.x, [cube.low, cube.high])
    found = search(function, result.x.copy(), bounds=Bounds(low, high), constraints=constraints)
    if not isinstance(found, OptimizeResult):
        raise ValueError(
            "The result from a user defined polishing function must be an OptimizeResult, got "
            f"{type(found).__name__}."
        )
    result.nfev += found.get("nfev", 0)
    better = found.fun < result.fun and found.success
    within = better and np.all((low <= found.x) & (found.x <= high))
    # SciPy's searches pass over a constraint that is NaN or masked.
    if within and np.isfinite(violations(np.array(found.x, np.float64, ndmin=2))).all():
        result.update(x=found.x, fun=found.fun, jac=found.get("jac"))
        result.population[0], result.population_energies[:1] = found.x, found.fun
