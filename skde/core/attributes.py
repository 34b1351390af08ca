"""What an optimizer shows of its run. Reading changes neither the run nor its journal."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.fidelity.scheduler import AnyRun
from skde.core.noise.answers import Estimates
from skde.core.session.session import Session
from skde.core.trial import Trial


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
    def done(self) -> bool:
        """Whether there is nothing more to ask. Pending trials can still be told."""
        return self.__skde_session__().run.stop_reason() is not None

    @property
    def stop_reason_(self) -> str | None:
        """Why the run is done, or None.

        One of "max_evals", "target", "patience", "tol", "exhausted", "max_time" and "callback".
        """
        return self.__skde_session__().run.stop_reason()

    @property
    def best_params_(self) -> Params:
        """The best point so far, or with `noisy` the one believed best. None until there is one."""
        run = self.__skde_session__().run
        answer, ids = _answer(run, several=False)
        return run.params_of(ids[0], answer.x[0]) if ids else None

    @property
    def best_value_(self) -> float:
        """Its value, or with `noisy` an estimate of its mean. NaN until there is one."""
        run = self.__skde_session__().run
        answer, ids = _answer(run, several=False)
        return run.config.signs[0] * float(answer.values[0, 0]) if ids else math.nan

    @_overridable
    def best_value_error_(self) -> float:
        """The standard error of `best_value_` with `noisy`, or NaN if unknown. Otherwise 0."""
        answer, ids = _answer(self.__skde_session__().run, several=False)
        return float(answer.errors[0, 0]) if ids else math.nan

    @property
    def best_violation_(self) -> float:
        """Its violation, which is 0 as soon as any result was feasible."""
        run = self.__skde_session__().run
        answer, ids = _answer(run, several=run.history.front is not None)
        if ids or run.history.best_x is None:
            return float(answer.violations[0]) if ids else math.nan
        return float(run.history.best[1])

    @_overridable
    def pareto_params_(self) -> Any:
        """The feasible points of the whole run that no other beats in every objective.

        An ``(n, D)`` array or a list of dicts, from the best in the first objective to the worst.
        """
        run = self.__skde_session__().run
        answer, ids = _answer(run, several=True)
        points = [run.params_of(ids[i], answer.x[i]) for i in np.lexsort(answer.values.T[::-1])]
        return points if run.space.named else np.reshape(points, (-1, run.space.n_dims))

    @_overridable
    def pareto_values_(self) -> FloatArray:
        """Their values, a row for each."""
        run = self.__skde_session__().run
        values = _answer(run, several=True)[0].values
        return values[np.lexsort(values.T[::-1])] * run.fields.signs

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


def _answer(run: AnyRun, several: bool) -> tuple[Estimates, list[Any]]:
    """Return the best point or the front, and the id of each row's trial where it has one."""
    history, k = run.history, len(run.config.signs)
    if several and history.front is None:
        raise WrongKindOfRun("With n_objectives=1 there is no Pareto front. Use best_params_.")
    if not several and history.front is not None:
        raise WrongKindOfRun(
            f"With n_objectives={k} there is no single best point. "
            "Use pareto_params_ and pareto_values_."
        )
    if run.repeats is not None and (answer := run.repeats.recommend(run.population)) is not None:
        return answer, [None] * len(answer.x)
    error = math.nan if run.config.noisy else 0.0
    if (front := history.front) is not None:
        if front.thinned:
            warnings.warn(
                f"The Pareto front has outgrown {front.limit:,} results, and only a part of it, "
                "spread over a grid, is kept. A journal keeps every result.",
                stacklevel=4,
            )
        values = front.objectives.reshape(-1, k)
        errors = np.full_like(values, error)
        return Estimates(front.x, values, errors, np.zeros(len(values))), front.ids.tolist()
    x = np.empty((0, 0)) if history.best_x is None else history.best_x[None]
    best = Estimates(x, history.best[None, :1], np.array([[error]]), history.best[1:])
    return best, [history.best_id] * len(x)
