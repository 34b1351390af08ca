"""What an optimizer shows of its run. Reading changes neither the run nor its journal."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.run import Run
from skde.core.session import Session
from skde.core.trial import Trial
from skde.results.front import ParetoFront
from skde.results.history import History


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
        """The best point so far; None until a trial has succeeded."""
        run = self.__skde_session__().run
        history = _single(run)
        return None if history.best_x is None else run.trial(history.best_id, history.best_x).params

    @property
    def best_value_(self) -> float:
        """Its value; NaN until a trial has succeeded."""
        run = self.__skde_session__().run
        history = _single(run)
        return math.nan if history.best_x is None else run.config.signs[0] * float(history.best[0])

    @property
    def best_violation_(self) -> float:
        """Its violation, which is 0 as soon as any result was feasible."""
        history = self.__skde_session__().run.history
        return math.nan if history.best_x is None else float(history.best[1])

    @_overridable
    def pareto_params_(self) -> Any:
        """The feasible points of the whole run that no other beats in every objective.

        An ``(n, D)`` array or a list of dicts, from the best in the first objective to the worst.
        """
        run = self.__skde_session__().run
        front, order = _front(run)
        points = [run.trial(int(front.ids[i]), front.x[i]).params for i in order]
        return points if run.space.named else np.reshape(points, (-1, run.space.n_dims))

    @_overridable
    def pareto_values_(self) -> FloatArray:
        """Their values, a row for each."""
        run = self.__skde_session__().run
        front, order = _front(run)
        return front.objectives[order].reshape(-1, len(run.fields.signs)) * run.fields.signs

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


def _single(run: Run) -> History:
    if run.history.front is not None:
        raise WrongKindOfRun(
            f"With n_objectives={len(run.config.signs)} there is no single best point. "
            "Use pareto_params_ and pareto_values_."
        )
    return run.history


def _front(run: Run) -> tuple[ParetoFront, Any]:
    front = run.history.front
    if front is None:
        raise WrongKindOfRun("With n_objectives=1 there is no Pareto front. Use best_params_.")
    return front, np.lexsort(front.objectives.T[::-1]) if len(front.ids) else front.ids
