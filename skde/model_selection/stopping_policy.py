"""Whether a search stops its boosters early."""

import warnings
from collections.abc import Sequence
from typing import Any

from skde.model_selection.folds.fitting import FoldScorer
from skde.model_selection.models.booster import Booster
from skde.model_selection.models.lookup import booster_in, predictor_in
from skde.model_selection.models.stopping import without_stopping

_LEAST_TEST_ROWS = 4
_OWN_VALIDATION = ("eval_set", "eval_X", "X_val")


class StoppingPolicy:
    """Resolves `early_stopping` for candidates like `models`.

    Attributes
    ----------
    boosters : list of Booster
        Those of the models that have one.
    needed : bool
        Whether the user has switched on a library's own stopping, and given it no rows to watch.
    """

    def __init__(self, work: FoldScorer, models: Sequence[Any]) -> None:
        self._work, self._models = work, models
        self.boosters: list[Booster] = [found for m in models if (found := booster_in(m))]
        plain = self.refit_params().items()
        self.needed = any(work.fit_params[name] is not value for name, value in plain) or any(
            booster.without_stopping() for booster in self.boosters
        )

    def refit_params(self) -> dict[str, Any]:
        """Return the fit parameters for a fit without validation rows."""
        params = self._work.fit_params
        for booster in self.boosters:
            params = without_stopping(booster, params)
        return params

    def decide(self, setting: Any, usual: bool, stored: bool | None, doubt: str | None) -> bool:
        """Return whether to stop. "auto" is as the journal has it, or else on if `usual` and safe.

        `doubt` is a reason against it that the space gives.
        """
        obstacle = self._obstacle()
        if setting != "auto":
            if setting and obstacle:
                raise ValueError(f"early_stopping=True can't be used, because {obstacle}.")
            return bool(setting)
        if obstacle or stored is not None:
            return not obstacle and bool(stored)
        if self.needed or not usual:
            return self.needed
        doubts = [doubt, *(booster.doubt() for booster in self.boosters)]
        if any(map(self._work.folds.is_one_group, self._work.folds)):
            doubts.append("a fold tests on one group, which the fit would also watch")
        if doubt := next(filter(None, doubts), None):
            message = f"Early stopping is off, because {doubt}. Set early_stopping to choose."
            warnings.warn(message, stacklevel=6)
        return not doubt

    def _obstacle(self) -> str | None:
        work = self._work
        if not self.boosters:
            return (
                f"this {type(predictor_in(self._models[0]).model).__name__} can't be stopped. It "
                "serves gradient-boosted trees without DART, from scikit-learn, LightGBM, XGBoost "
                "or CatBoost, also inside a pipeline or a TransformedTargetRegressor"
            )
        if work.y is None:
            return "it needs y"
        for name in work.fit_params:
            if name.rpartition("__")[2] in _OWN_VALIDATION:
                return f"the fit parameter {name} gives validation rows already"
        if min(len(work.folds.test(k)) for k in work.folds) < _LEAST_TEST_ROWS:
            return f"a fold has fewer than {_LEAST_TEST_ROWS} test rows"
        return None
