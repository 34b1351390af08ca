"""What an objective may return in place of a number."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(slots=True)
class Result:
    """A value, with the constraints, outputs and cost of the same evaluation.

    An objective may return it, and `tell` takes it. From a vectorized objective, and in
    `tell_batch`, each field has a row per trial, and a dict has a column per name.

    Parameters
    ----------
    value : float
        The objective's value, or a sequence of `n_objectives` values. None or NaN means that the
        evaluation failed.
    residuals : array, or dict of arrays
        In place of `value`: how far a model is from each measurement. The value is then their sum
        of squares, or the optimizer's `loss`. Their names and shapes may not change in a run.
    constraints : sequence or dict of float
        The point is feasible if each is ``<= 0``. Their number and names may not change in a run.
    equalities : sequence or dict of float
        The point is feasible if each is within the optimizer's `equality_tol` of 0.
    info : optional
        Anything that JSON can hold. It goes to the table and the journal, where each key of a
        dict becomes a column.
    cost : float, optional
        What the evaluation cost. By default its seconds, where skde ran it.

    Examples
    --------
    >>> import skde
    >>> def beam(x):
    ...     return skde.Result(x[0], constraints={"stress": 2 - x[0]}, info={"mesh": 64})
    >>> best = skde.minimize(beam, [(0, 5)], max_evals=40, random_state=0)
    >>> round(best.best_value_), len(best.results_["constraint_stress"])
    (2, 40)
    """

    value: Any = None
    _: KW_ONLY
    residuals: Any = None
    constraints: Any = ()
    equalities: Any = ()
    info: Any = None
    cost: Any = None


class ResultError(ValueError):
    """Raised for a `Result` that does not fit. `usable` is what can still be told of it, if any."""

    usable: Result | None = None
