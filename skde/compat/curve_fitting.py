"""`curve_fit`: SciPy's call, from bounds and with no first guess."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from skde._checks import check_choice, refusal
from skde._typing import FloatArray
from skde.optimizers import minimize
from skde.results import Result

# These steer SciPy's local solvers, and say nothing of the problem.
_OF_SOLVERS = {"ftol", "xtol", "gtol", "x_scale", "diff_step", "tr_solver", "tr_options"}
_OF_SOLVERS |= {"jac_sparsity", "epsfcn", "factor", "diag", "col_deriv"}
_SYNONYMS = {"maxfev": "max_evals", "max_nfev": "max_evals"}


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **arguments: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *params)`` to `ydata`, as `scipy.optimize.curve_fit` does, but globally.

    Parameters
    ----------
    f, xdata, ydata, sigma, absolute_sigma, check_finite, nan_policy
        As in SciPy. Where `f` returns NaN or an infinite value, that evaluation has failed.
    p0 : array, optional
        A first guess, which is tried first.
    bounds : (low, high) or scipy.optimize.Bounds
        Numbers or arrays, which must be finite.
    method, jac
        Have no effect, nor have the tolerances and the other settings of SciPy's solvers.
    full_output : bool
        Whether to return `infodict`, `mesg` and `ier` too.
    **arguments
        Those of `minimize`, such as `loss`, `random_state`, `journal` and `n_jobs`. `max_evals`,
        or SciPy's `maxfev`, is by default 100 (n + 1)² for n parameters, up to 2,000 (n + 1).
        With ``vectorized=True``, each parameter is a column, and `f` returns a row for each.

    Returns
    -------
    popt : ndarray of shape (n_parameters,)
    pcov : ndarray of shape (n_parameters, n_parameters)
        The fit's `best_covariance_`, or all `inf` if that is unknown. An `OptimizeWarning` says so
        if any of it is not finite, or if the fit has not converged.
    infodict : dict
        ``nfev``, the residuals ``fvec``, and ``fit``, the fitted optimizer.
    mesg : str
    ier : int
        1, or 5 if the fit is not known to have converged.

    Examples
    --------
    >>> import numpy as np, skde
    >>> t = np.linspace(0, 1, 30)
    >>> def wave(t, frequency):
    ...     return np.sin(frequency * t)
    >>> popt, pcov = skde.curve_fit(wave, t, wave(t, 31).round(2), bounds=(0, 60), random_state=0)
    >>> popt.round(1)
    array([31.])
    """
    check_choice("method", method, (None, "trf", "dogbox", "lm"))
    settings = _settings(arguments)
    box = _box(f, p0, bounds)
    objective = _Residuals(f, *_data(xdata, ydata, sigma, check_finite, nan_policy))
    if settings.get("max_evals") is None:
        settings["max_evals"] = default_budget(len(box))
    if p0 is not None:
        settings["x0"] = np.atleast_1d(p0)
    fit = minimize(objective, box, absolute_sigma=absolute_sigma, **settings)
    if (found := fit.__skde_session__().uncertainty()) is None:
        raise RuntimeError("Optimal parameters not found: the best result has no residuals.")
    popt, pcov, caveat = fit.best_params_, found.covariance, found.caveat()
    free = box[:, 0] < box[:, 1]
    if caveat and np.isnan(pcov).all():
        pcov = np.full_like(pcov, np.inf)
    if not caveat and (odd := np.flatnonzero(free & ~np.isfinite(found.errors)).tolist()):
        causes = ["is at a limit", "cannot be fixed by the data"]
        caveat = "; ".join(f"popt[{j}] {causes[bool(found.errors[j] > 0)]}" for j in odd) + "."
        caveat = f"Covariance of the parameters could not be estimated in full: {caveat}"
    if caveat:
        warnings.warn(caveat, scipy.optimize.OptimizeWarning, stacklevel=2)
    if not full_output:
        return popt, pcov
    info = {"nfev": fit.n_evals_, "fvec": fit.best_residuals_, "fit": fit}
    return popt, pcov, info, caveat or "The fit has converged.", 5 if found.caveat() else 1


def default_budget(n_parameters: int) -> int:
    """Return the default `max_evals`. More parameters make each search dearer, and add minima."""
    return 100 * (n_parameters + 1) * min(n_parameters + 1, 20)


def _settings(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments for `minimize`."""
    settings: dict[str, Any] = {}
    for name, value in arguments.items():
        if name in ("args", "kwargs", "x0", "space"):
            hint = "p0 is the first guess, and bounds the space. Bind other arguments to f itself."
            raise ValueError(f"curve_fit takes no {name}. {hint}")
        if (own := _SYNONYMS.get(name, name)) in settings:
            raise TypeError("Give only one of max_evals, maxfev and max_nfev.")
        if name not in _OF_SOLVERS and not (name in _SYNONYMS and not value):
            settings[own] = value
    return settings


def _box(f: Callable[..., Any], p0: Any, bounds: Any) -> FloatArray:
    """Return a row for each parameter."""
    ends = (bounds.lb, bounds.ub) if isinstance(bounds, scipy.optimize.Bounds) else bounds
    if not hasattr(ends, "__len__") or len(ends) != 2:
        raise ValueError(refusal("bounds", bounds, "a pair (low, high) of numbers or of arrays"))
    low, high = (np.atleast_1d(np.asarray(end, np.float64)) for end in ends)
    if not (np.isfinite(low).all() and np.isfinite(high).all()):
        raise ValueError(refusal("bounds", bounds, "finite, since they say where to search"))
    n = max(len(low), len(high)) if p0 is None else np.size(p0)
    if p0 is None and n == 1:
        n = _n_parameters(f, is_told=np.ndim(ends[0]) + np.ndim(ends[1]) > 0)
    if {low.shape, high.shape} - {(1,), (n,)}:
        raise ValueError(refusal("bounds", bounds, f"two numbers, or two arrays of length {n}"))
    return np.column_stack([np.broadcast_to(end, n) for end in (low, high)])


def _n_parameters(f: Callable[..., Any], is_told: bool) -> int:
    """Count them in the signature. If that has none, bounds of length 1 have told it."""
    try:
        every = inspect.signature(f).parameters.values()
    except ValueError:
        every = {}.values()
    n = sum(each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD) for each in every) - 1
    if n < 1 and not is_told:
        raise ValueError("Unable to determine number of fit parameters. Give bounds as arrays.")
    return max(n, 1)


def _data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, FloatArray, FloatArray]:
    """Return x, y, and what divides the residuals: errors, or the root of a covariance."""
    check_choice("nan_policy", nan_policy, (None, "raise", "omit"))
    if np.iscomplexobj(ydata):
        raise TypeError("ydata must be real. Fit the real and the imaginary parts side by side.")
    y, scale = np.array(ydata, np.float64), np.array(1 if sigma is None else sigma, np.float64)
    is_array = isinstance(xdata, list | tuple | np.ndarray)  # f may take any other object
    x = np.array(xdata, np.float64) if is_array else xdata
    is_matrix = scale.size > 1 and scale.shape != y.shape
    if is_matrix and scale.shape != (y.size, y.size):
        allowed = f"a number, an error for each of ydata, or their covariance, for {y.shape} values"
        raise ValueError(f"sigma must be {allowed}, got the shape {scale.shape}.")
    if check_finite or (check_finite is None and nan_policy is None):
        for name, array in [("xdata", x)] * is_array + [("ydata", y)]:
            if not np.isfinite(array).all():
                raise ValueError(f"{name} must not contain infs or NaNs. See nan_policy.")
    scale = (
        scale
        if is_matrix
        else np.broadcast_to(scale.squeeze() if scale.size == 1 else scale, y.shape)
    )
    if nan_policy is not None:
        x = np.array(x, np.float64)
        gaps = np.isnan(y) | np.isnan(x).any(axis=tuple(range(x.ndim - y.ndim)))
        if gaps.any() and nan_policy == "raise":
            raise ValueError("The input contains nan values.")
        if gaps.any():
            kept = ~gaps
            x, y = x[..., kept], y[kept]
            scale = scale[np.ix_(kept.ravel(), kept.ravel())] if is_matrix else scale[kept]
    if not y.size or not np.isfinite(y).all():
        raise ValueError("ydata must not be empty, and must be finite. See nan_policy.")
    if not is_matrix:
        if not (scale > 0).all():
            raise ValueError(refusal("sigma", sigma, "above 0"))
        return x, y, scale.ravel()
    try:
        return x, y, scipy.linalg.cholesky(scale, lower=True)
    except (scipy.linalg.LinAlgError, ValueError):
        raise ValueError("sigma must be positive definite.") from None


class _Residuals:
    """The objective, of one point or of a row for each of several."""

    def __init__(self, f: Callable[..., Any], x: Any, y: FloatArray, scale: FloatArray) -> None:
        self._f, self._x, self._y, self._scale = f, x, y, scale

    def __call__(self, params: FloatArray) -> Result:
        y, rows = self._y, params.shape[:-1]
        columns = params.T.reshape(-1, *rows, *[1] * y.ndim) if rows else params
        with np.errstate(all="ignore"):  # wide bounds hold many points at which a model overflows
            simulated = np.asarray(self._f(self._x, *columns))
            try:
                differences = (np.broadcast_to(simulated, rows + y.shape) - y).reshape(*rows, -1)
            except ValueError:
                shapes = f"{rows + y.shape} to match ydata, got {simulated.shape}"
                raise ValueError(f"f must return the shape {shapes}.") from None
            if self._scale.ndim == 1:
                return Result(residuals=differences / self._scale)
        solve = scipy.linalg.solve_triangular
        return Result(residuals=solve(self._scale, differences.T, lower=True, check_finite=False).T)
