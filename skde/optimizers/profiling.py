"""`profile`: an interval for one parameter of a fit, from fits of the others along it."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from skde._checks import check_int, check_number, refusal
from skde._typing import FloatArray
from skde.core import Optimizer
from skde.fitting.neighbourhood import Neighbourhood
from skde.fitting.uncertainty import Uncertainty
from skde.optimizers.refits import BudgetSpent, Refits

_EVALS = 400  # per continuous parameter
_RUNNING = ("args", "vectorized", "backend", "n_jobs", "eval_timeout", "on_error")


class Profile(NamedTuple):
    """What `profile` returns.

    Attributes
    ----------
    low, high : float
        The interval. An end is NaN if the evaluations ran out before it was found.
    n_evals : int
        What it cost.
    at_bound : (bool, bool)
        Whether each end is only the bound of the space, which the data do not rule out.
    values, losses : ndarray
        The values that were tried, in order, and the least loss at each.
    threshold : float
        The loss at the ends of the interval.
    """

    low: float
    high: float
    n_evals: int
    at_bound: tuple[bool, bool]
    values: FloatArray
    losses: FloatArray
    threshold: float


def profile(
    fit: Optimizer,
    objective: Callable[..., Any],
    name: str | int,
    *,
    level: float = 0.95,
    max_evals: int | None = None,
    **running: Any,
) -> Profile:
    """Return a confidence interval for one parameter, by holding it and fitting the others again.

    Unlike `best_errors_`, it holds where the model bends within the errors, or a bound is near. It
    spans every result of the fit that is good enough, rivals too. Discrete parameters are not
    fitted again. Neither `fit` nor its journal is changed.

    Parameters
    ----------
    fit : Optimizer
        One whose results have residuals.
    objective : callable
        The one that it was fitted to.
    name : str or int
        A continuous parameter: its name, an element such as ``"w[0]"``, or its index in a box.
    level : float
        The share of such intervals that are to hold the truth.
    max_evals : int, optional
        The most that it may cost, by default 400 per continuous parameter.
    **running
        `args`, `vectorized`, `backend`, `n_jobs`, `eval_timeout` and `on_error`, as for `fit`.

    Returns
    -------
    Profile
        A named tuple that begins with `low`, `high` and `n_evals`.

    Examples
    --------
    >>> import numpy as np, skde
    >>> def objective(x):
    ...     return skde.Result(residuals=x[0] ** 2 - np.array([3.0, 4.0, 5.0]))
    >>> fit = skde.minimize(objective, [(0, 10)], max_evals=60, random_state=0)
    >>> low, high, n_evals, *_ = skde.profile(fit, objective, 0)
    >>> round(low, 1), round(high, 1)
    (1.2, 2.5)
    """
    for key in running.keys() - _RUNNING:
        raise TypeError(f"profile has no argument {key!r}. It takes {', '.join(_RUNNING)}.")
    if not 0 < (level := check_number("level", level)) < 1:
        raise ValueError(refusal("level", level, "between 0 and 1, such as 0.95"))
    found = _uncertainty_of(fit)
    around, sample = found.around, found.sample
    column = _column_of(name, around)
    most = _EVALS * len(around.frame) if max_evals is None else check_int("max_evals", max_evals, 3)
    tail = (1 + level) / 2
    if sample.problem.absolute_sigma:
        quantile = float(scipy.special.ndtri(tail))
    else:
        quantile = float(scipy.special.stdtrit(found.n_spare, tail))
    fits = Refits(found, objective, running, column, quantile)
    fits.check_objective()
    bounds, ends = around.frame.limits[:, around.frame.columns == column][:, 0], []
    for sign, bound in zip((-1, 1), bounds.tolist(), strict=True):
        fits.limit = most if sign > 0 else (most + 1) // 2
        try:
            ends.append(fits.end(sign, bound))
        except BudgetSpent:
            ends.append(math.nan)
    low, high = (end if math.isnan(end) else fits.value_at(end) for end in ends)
    if math.isnan(low + high):
        message = f"After {fits.n_evals:,} evaluations, an end is still unknown. Raise max_evals."
        warnings.warn(message, stacklevel=2)
    origin = around.x[column]
    if any(abs(u - end) <= 0.1 * abs(end - origin) for u in fits.in_doubt for end in ends):
        message = "A fit at an end of the interval may not have converged, so it may be too narrow."
        warnings.warn(message, stacklevel=2)
    values, losses = np.array([(fits.value_at(u), loss) for u, loss in sorted(fits.met.items())]).T
    if losses.min() < around.value - 0.1 * fits.rise:
        warnings.warn(
            f"The profile met a loss of {losses.min():.6g}, below the fit's {around.value:.6g}, so "
            "the interval is too wide. Let the fit go on with a higher max_evals.",
            stacklevel=2,
        )
    at_bound = (bool(ends[0] == bounds[0]), bool(ends[1] == bounds[1]))
    return Profile(low, high, fits.n_evals, at_bound, values, losses, around.value + fits.rise)


def _uncertainty_of(fit: Any) -> Uncertainty:
    if not isinstance(fit, Optimizer):
        raise TypeError(refusal("fit", fit, "a fitted optimizer, as minimize returns it"))
    if (found := fit.__skde_session__().uncertainty()) is None:
        raise ValueError("profile needs a fit whose best result has residuals.")
    if found.sample.problem.noisy:
        raise ValueError("profile needs residuals that repeat, and this fit has noisy=True.")
    if found.sample.violations[found.around.row] > 0 or not found.scatter.rise < math.inf:
        raise ValueError(f"This fit has no profile. {found.caveat()}")
    return found


def _column_of(name: Any, around: Neighbourhood) -> int:
    labels = [around.units.labels[place] for place in around.units.places]
    is_index = isinstance(name, int | np.integer) and not around.sample.problem.space.named
    if (label := f"x[{name}]" if is_index else name) not in labels:
        allowed = f"a continuous parameter of the best point ({', '.join(labels[:40]) or 'none'})"
        raise ValueError(refusal("name", name, allowed))
    return int(around.frame.columns[labels.index(label)])
