"""Other minima, well apart from the best, that fit about as well."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from skde._typing import BoolArray, FloatArray, IntArray
from skde.fitting.neighbourhood import Neighbourhood
from skde.fitting.uncertainty import Uncertainty
from skde.numerics.blas import one_thread
from skde.results.trials import own_id

_LEVEL = 0.95
_EXACT = 1e-5  # of the signal: residuals below this all fit as well as each other
_APART, _LEAST_APART, _UNMEASURED = 3.0, 1e-3, 0.05  # standard errors, and two shares of a size
_MOST_LISTED, _MOST_EXAMINED = 10, 40


class Rival(NamedTuple):
    """Another minimum: its parameters, its loss, and the id of its trial."""

    params: Any
    value: float
    id: int


def rivals(uncertainty: Uncertainty, params_of: Callable[[int, FloatArray], Any]) -> list[Rival]:
    """Return them, best first. `params_of` takes a trial's id and coordinates.

    A result counts as a minimum only where those around it show that: a point in the same curved
    valley as the best is no rival. One with other discrete values needs no such proof.
    """
    with one_thread(), np.errstate(all="ignore"):
        found = [(int(uncertainty.sample.ids[each.row]), each) for each in _minima(uncertainty)]
    return [Rival(params_of(i, each.x), each.value, own_id(i)) for i, each in found]


def _minima(uncertainty: Uncertainty) -> list[Neighbourhood]:
    sample, best = uncertainty.sample, uncertainty.around
    floor = np.nan_to_num(_EXACT * best.signal) ** 2
    variance = uncertainty.scatter.rise if uncertainty.scatter.rise < np.inf else best.value
    quantile = scipy.special.chdtri(max(len(best.frame), 1), 1 - _LEVEL)
    as_good = sample.values <= best.value + max(quantile * variance, floor)
    rows = np.flatnonzero(as_good & (sample.violations <= 0))
    rows = rows[np.argsort(sample.values[rows], kind="stable")]
    minima = [(best, _margins(best, variance))]
    rows = rows[_are_apart(*minima[0], rows)]
    for _ in range(_MOST_EXAMINED):
        if not len(rows) or len(minima) > _MOST_LISTED:
            break
        own = Neighbourhood(sample, int(rows[0]))
        margins, excess = _margins(own, variance), own.value - best.value
        is_alone = not any(own.row in other.others for other, _ in minima)
        is_minimum = own.value <= floor or (
            own.best is not None
            and own.best.doubt < 1
            and own.best.has_converged(0.1 * excess + 0.01 * variance, surely=True)
        )
        if is_alone or is_minimum:
            minima.append((own, margins))
        rows = rows[1:][_are_apart(own, margins, rows[1:])]
    return [around for around, _ in minima[1:]]


def _margins(around: Neighbourhood, variance: float) -> FloatArray:
    """Return how far each coordinate must move to leave this minimum, in widths of the box."""
    if (found := around.best) is None or not found.doubt < 1:
        return np.full(len(around.frame), _UNMEASURED)
    errors = np.linalg.norm(found.directions.root, axis=1) * found.reach * np.sqrt(variance)
    margins = np.maximum(
        _APART * errors, np.where(errors, _LEAST_APART * around.sizes, _UNMEASURED)
    )
    return np.where(found.directions.unfixed, np.inf, margins)


def _are_apart(around: Neighbourhood, margins: FloatArray, rows: IntArray) -> BoolArray:
    beyond = (np.abs(around.steps(rows)) > margins).any(axis=1)
    return np.array(beyond | np.isin(rows, around.others, invert=True))
