"""What an optimizer shows of its run. Reading changes neither the run nor its journal."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.run.run import Run
from skde.core.session.session import Session
from skde.core.trial import Trial
from skde.fitting.rivals import Rival, rivals
from skde.fitting.uncertainty import Uncertainty
from skde.problem.answer import Answer
from skde.results.residuals import as_given


class WrongKindOfRun(ValueError, AttributeError):
    """Raised for an attribute that a run with one objective, or with several, does not have."""


class _overridable:
    """Like `property`, but it gives way to a subclass that stores an attribute of its name."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else self._function(instance)


class Attributes:
    """The fitted attributes of `Optimizer`."""

    if TYPE_CHECKING:

        def __skde_session__(self) -> Session: ...
        def _learned(self) -> Mapping[str, float]: ...

    @property
    def stop_reason_(self) -> str | None:
        """Why the run is done, or None.

        One of "max_evals", "target", "patience", "tol", "exhausted", "max_time", "callback" and
        "failures".
        """
        return self.__skde_session__().run.stop_reason()

    @property
    def best_params_(self) -> Params:
        """The best point so far, or with `noisy` the one believed best. None until there is one."""
        run = self.__skde_session__().run
        return next(iter(_points(run, _answer(run, several=False))), None)

    @property
    def best_value_(self) -> float:
        """Its value, or with `noisy` an estimate of its mean. NaN until there is one."""
        run = self.__skde_session__().run
        values = _answer(run, several=False).values
        return run.problem.signs[0] * float(values[0, 0]) if len(values) else math.nan

    @_overridable
    def best_value_error_(self) -> float:
        """The standard error of `best_value_` with `noisy`, or NaN if unknown. Otherwise 0."""
        errors = _answer(self.__skde_session__().run, several=False).errors
        return float(errors[0, 0]) if len(errors) else math.nan

    @property
    def best_violation_(self) -> float:
        """Its violation, which is 0 as soon as any result was feasible."""
        run = self.__skde_session__().run
        if len(violations := run.answer().violations):
            return float(violations[0])
        return math.nan if run.history.best_x is None else float(run.history.best[1])

    @_overridable
    def best_residuals_(self) -> Any:
        """The residuals of the best result, shaped as the objective gave them, or else None.

        Of more than 1,024, only those of the last three results that were the best are kept.
        """
        session = self.__skde_session__()
        ids, shapes = _answer(session.run, several=False).ids, session.fields.shapes
        row = session.residuals_of(ids[0]) if ids and shapes else None
        return None if row is None or shapes is None else as_given(shapes, row.copy())

    @_overridable
    def best_errors_(self) -> Any:
        """The standard errors of a fit, shaped like `best_params_`. None without residuals.

        An error is `inf` where the data cannot fix the parameter, and NaN where it is discrete or
        on a bound. A warning says so if they are unknown, or if the fit has not converged.
        """
        return _of_fit(self.__skde_session__(), Uncertainty.shaped_errors)

    @_overridable
    def best_covariance_(self) -> FloatArray | None:
        """Their covariance, with a row for each number in `best_params_`, in order."""
        return _of_fit(self.__skde_session__(), lambda found: found.covariance)

    @_overridable
    def unfixed_(self) -> list[dict[str, float]] | None:
        """The changes of parameters that leave a fit's residuals as they are, to first order.

        ``[{"a": 1.0, "b": -0.5}]`` says that `a` can rise if `b` falls by half as much.
        """
        return _of_fit(self.__skde_session__(), Uncertainty.unfixed)

    @_overridable
    def rivals_(self) -> list[Rival] | None:
        """Other minima that the run has met, well apart, which fit about as well. Best first.

        Each has `params`, `value` and `id`.
        """
        session = self.__skde_session__()
        return _of_fit(
            session, lambda found: rivals(found, session.run.record.params_of), warn=False
        )

    @_overridable
    def pareto_params_(self) -> Any:
        """The feasible points of the whole run that no other beats in every objective.

        An ``(n, D)`` array or a list of dicts, from the best in the first objective to the worst.
        """
        run = self.__skde_session__().run
        points = _points(run, _answer(run, several=True))
        return points if run.space.named else np.reshape(points, (-1, run.space.n_dims))

    @_overridable
    def pareto_values_(self) -> FloatArray:
        """Their values, a row for each."""
        run = self.__skde_session__().run
        return _answer(run, several=True).values * run.fields.signs

    @property
    def n_evals_(self) -> int:
        """How many trials have been told. Added results are not among them."""
        return self.__skde_session__().run.history.n_evals

    @property
    def pending_(self) -> list[Trial]:
        """The trials handed out and not yet told, in the order asked."""
        return self.__skde_session__().pending_trials()

    @property
    def population_(self) -> Any:
        """The members, best first: an ``(n, D)`` array, or a list of dicts."""
        population = self.__skde_session__().run.population
        return population.space.decode(population.x[population.order()[: population.n_filled]])

    @property
    def history_(self) -> dict[str, np.ndarray]:
        """Columns ``n_evals``, ``best_value``, and whatever the algorithm learns.

        There is a row for each of the first 1,000 results, and then one per 0.5% more.
        """
        return self.__skde_session__().run.history.columns(self._learned())

    @_overridable
    def results_(self) -> dict[str, np.ndarray]:
        """A row per trial, as columns for `pandas.DataFrame`. `read_journal` lists them.

        It keeps the newest 100,000 rows and the best, and warns if it has dropped any. Past 20
        dimensions it keeps 2,000,000 coordinates. A journal keeps everything.
        """
        run = self.__skde_session__().run
        columns = run.columns()
        if run.table.n_dropped:
            warnings.warn(
                f"results_ holds the newest {run.table.limit:,} results and the best, and has "
                f"dropped {run.table.n_dropped:,} older ones. A journal keeps them all.",
                stacklevel=3,
            )
        return columns


def _answer(run: Run, several: bool) -> Answer:
    """Return the best point or the front, whichever the problem has."""
    if (k := len(run.problem.signs)) == 1 and several:
        raise WrongKindOfRun("With n_objectives=1 there is no Pareto front. Use best_params_.")
    if k > 1 and not several:
        raise WrongKindOfRun(
            f"With n_objectives={k} there is no single best point. "
            "Use pareto_params_ and pareto_values_."
        )
    return run.answer()


def _of_fit(session: Session, read: Callable[[Uncertainty], Any], warn: bool = True) -> Any:
    _answer(session.run, several=False)
    if (found := session.uncertainty()) is None:
        return None
    if warn and (caveat := found.caveat()):
        warnings.warn(caveat, stacklevel=4)
    return read(found)


def _points(run: Run, answer: Answer) -> list[Params]:
    ids: list[Any] = getattr(answer, "ids", None) or [None] * len(answer.x)
    return list(map(run.record.params_of, ids, answer.x))
