"""How long each family's folds take, and how to find that out before the first is risked."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.clock.cost import CostModel
from skde.model_selection.family import family_of
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.folds.record import Candidate
from skde.model_selection.models.lookup import booster_in

# Of a fold's likely seconds: what must be left for a fit that ends at a deadline, and for another.
_STOPPED, _UNSTOPPED = 0.6, 1.2
_UNTRIED = 1.4  # times the first family's seconds
_SAFE = 50  # times those: with so long for a fold, a family is not timed first
_FEWEST_ROWS, _MOST_ROWS, _GROWTH = 450, 3000, 8  # of the first timing, and from one to the next
_LAST_SHARE, _HOPED_POWER = 1 / 3, 0.6
_HOPELESS = 4  # times the seconds that are left: fixed costs make an estimate high, but not so high


class FamilyCosts:
    """A `CostModel` for each family.

    Attributes
    ----------
    pace : float
        The seconds of the first fold that was fitted, and 0 until then.
    """

    def __init__(self, plan: Any) -> None:
        self._plan, self.pace = plan, 0.0
        self._models: dict[str, CostModel] = {}
        self._seconds: dict[str, dict[int, float]] = {}
        self._timings: dict[str, tuple[float, float, float]] = {}  # share, fit, estimate for all
        models = plan.search_space.models if plan.stops_early else []
        self._stopped = {family_of(model, {}) for model in models if booster_in(model)}

    def __len__(self) -> int:
        return len(self._models)

    def add(self, key: int, params: Mapping[str, Any], seconds: float) -> None:
        """Note a candidate's seconds per fold."""
        name, self.pace = self._family(params), self.pace or seconds
        model = self._models.setdefault(name, CostModel(self._plan.space, self._plan.stops_early))
        if not (len(model) and self._plan.search_space.is_own(params)):  # which is never stopped
            model.add(key, params, seconds)
            self._seconds.setdefault(name, {})[key] = seconds

    def usual(self, name: str) -> float:
        """Return the seconds that a fold of a family is likely to take."""
        if name in self._seconds:
            return max(float(np.mean(list(self._seconds[name].values()))), 1e-9)
        return self._timings[name][2] if name in self._timings else _UNTRIED * (self.pace or 1e-9)

    def least(self, name: str) -> float:
        """Return the seconds that a fold of the family's quickest candidates needs."""
        return self._margin(name) * min(self._seconds.get(name, {0: self.usual(name)}).values())

    def predict(self, x: FloatArray) -> FloatArray:
        """Return the seconds that a fold needs at each row of `x`."""
        names = np.array([self._family(params) for params in self._plan.space.decode(x)])
        seconds = np.zeros(len(x))
        for name in set(names.tolist()):
            rows, model = names == name, self._models.get(name)
            seconds[rows] = model.predict(x[rows]) if model else self.usual(name)
            seconds[rows] *= self._margin(name)
        return seconds

    def share_to_time(self, candidate: Candidate, most: float) -> float | None:
        """Return the share of the rows to time a candidate on, if its folds may take `most`."""
        name, n_rows = self._family(candidate.params), self._plan.folds.least_training
        is_safe = 0 < _SAFE * self.pace < most or n_rows < 3 * _FEWEST_ROWS
        if is_safe or name in self._models or name in self._stopped or most <= 0:
            return None
        if name not in self._timings:
            return float(np.clip(n_rows / 10, _FEWEST_ROWS, _MOST_ROWS)) / n_rows
        share, _, estimate = self._timings[name]
        goes_on = share * _GROWTH < _LAST_SHARE and estimate < _HOPELESS * most
        return share * _GROWTH if goes_on else None

    def note_timing(self, candidate: Candidate, share: float, fold: Fold) -> None:
        """Take the result of a fit on that share of the rows."""
        name, fit, power = self._family(candidate.params), max(fold["fit_time"], 1e-6), 1.0
        if name in self._timings:
            power = float(np.clip(math.log(fit / self._timings[name][1], _GROWTH), 1, 3))
        rest = max(fold["finished"] - fold["started"] - fit, 0)
        estimate = fit / share**power
        if name not in self._timings and share * _GROWTH >= _LAST_SHARE:
            # Fixed costs are much of so short a fit. The full estimate need only fit in all turns.
            estimate = max(fit / share**_HOPED_POWER, estimate / len(self._plan.folds))
        self._timings[name] = share, fit, estimate + rest

    def _family(self, params: Mapping[str, Any]) -> str:
        return family_of(self._plan.work.estimator, params)

    def _margin(self, name: str) -> float:
        return _STOPPED if name in self._stopped else _UNSTOPPED
