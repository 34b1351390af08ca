"""What the adapters of gradient boosting share: rounds, and the rule for stopping."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.class_weight import compute_sample_weight

from skde.model_selection.models.adapter import Adapter, Rows
from skde.model_selection.models.ranges import Preference


class StoppingRule:
    """Takes each round's loss, and says when to stop.

    Attributes
    ----------
    patience : int
        How many rounds to wait for a lower loss.
    deadline : float
        When to stop in any case, on `time.monotonic`.
    by_metric : bool
        Whether the user asked for stopping. Otherwise a metric that the model merely names would
        not have affected its fit, so the training loss is watched instead.
    preference : Preference
        What the scorer asks for.
    least : int
        The rounds to fit before patience ends a fit.
    best, rounds : int
        The round with the lowest loss, and how many have been fitted.
    """

    def __init__(
        self, patience: int, deadline: float, by_metric: bool, preference: Preference
    ) -> None:
        self.patience, self.deadline, self.by_metric = patience, deadline, by_metric
        self.preference = preference
        self.best = self.rounds = self.least = 0
        self._lowest = math.inf

    def __call__(self, loss: float, *, in_steps: bool = False) -> bool:
        """Return whether to stop. A metric `in_steps`, such as accuracy, may stand still."""
        self.rounds += 1
        if loss < self._lowest or (in_steps and loss == self._lowest):
            self.best, self._lowest = self.rounds, loss
        return (
            self.rounds >= max(self.best + self.patience, self.least)
            or time.monotonic() > self.deadline
        )


class Booster(Adapter):
    """A model whose first rounds are a model of their own."""

    usual_rounds_name = "n_estimators"
    default_rounds, default_rate = 100, 0.1
    can_stop = True
    weighs_validation = False  # whether the library gives validation rows its class weights

    @property
    def rounds_name(self) -> str:
        """The parameter that sets the number of rounds."""
        return self.spelling(self.usual_rounds_name)

    @property
    def rounds(self) -> int:
        """How many rounds the model fits if nothing stops it."""
        return int(self.params.get(self.rounds_name) or self.default_rounds)

    def doubt(self) -> str | None:
        """Return why stopping might make this model worse, if it might."""
        return None

    def own_patience(self, fit_params: dict[str, Any]) -> int | None:
        """Return the patience of the library's own stopping, if the user has switched that on."""
        return None

    def patience(self) -> int:
        """Return how many rounds to wait for a lower loss. Small steps take longer to show one."""
        return int(np.clip(5 + 1.5 / (self.value("learning_rate") or self.default_rate), 10, 100))

    def without_stopping(self) -> dict[str, Any]:
        """Return the changes with which the model fits without validation rows."""
        return {}

    def fit_param_without_stopping(self, name: str, value: Any) -> Any:
        """Return a keyword's value for a fit without validation rows. Most stay the same."""
        return value

    def refit_settings(self) -> dict[str, Any]:
        """Return what else a refit needs, so as to repeat the rounds of a stopped fit."""
        return {}

    def added_names(self) -> list[str]:
        """Return the parameters besides the rounds that stopping may add to `best_params_`."""
        return [*self.without_stopping(), *self.refit_settings()]

    def fit(self, train: Rows, validation: Rows, rule: StoppingRule) -> None:
        """Fit until `rule` ends it. The model still predicts with the rounds after the best."""
        raise NotImplementedError

    def drop_rounds(self, n: int) -> None:
        """Make the fitted model predict without its last `n` rounds."""
        raise NotImplementedError

    def class_factors(self, train: Rows, y: np.ndarray) -> np.ndarray:
        """Return the weights that the model's own settings give to rows of these classes."""
        by_class = "balanced" if self.value("is_unbalance") else self.value("class_weight")
        if isinstance(by_class, dict):  # which may name classes that these rows lack
            factors = np.array([by_class.get(label, 1) for label in y.tolist()], float)
        else:
            factors = compute_sample_weight(by_class, y)
        if (positive := self.value("scale_pos_weight")) and len(seen := np.unique(train.y)) == 2:
            factors[y == seen[1]] *= positive
        return factors

    def weights(self, train: Rows, validation: Rows, rule: StoppingRule) -> Any:
        """Return the validation rows' weights, or None.

        Classes weigh as they do in training, unless the scorer counts all rows alike. The loss may
        then rise at first, so the rule is told to wait.
        """
        weights, y = validation.params.get("sample_weight"), np.asarray(validation.y)
        is_even = rule.preference.even
        if not is_classifier(self.model) or y.ndim > 1 or (self.weighs_validation and not is_even):
            return weights
        if ((factors := self.class_factors(train, y)) == 1).all():
            return weights
        if is_even:
            rule.least = self.default_rounds
            factors = (
                1 / np.where(factors > 0, factors, 1) if self.weighs_validation else np.ones(len(y))
            )
        return factors * (1.0 if weights is None else np.asarray(weights))


def loss_from_gradient(objective: Callable[..., Any]) -> Callable[..., float]:
    """Return the loss of a user's objective, less a constant, for one round's scores after another.

    An objective gives only derivatives, so the loss is integrated along the path of the scores.
    """
    loss, last = 0.0, None

    def integrated(y: Any, scores: Any, *args: Any, **kwargs: Any) -> float:
        nonlocal loss, last
        gradient = np.reshape(objective(y, scores, *args, **kwargs)[0], scores.shape)
        if last is not None:
            loss += float(np.sum((gradient + last[0]) * (scores - last[1]))) / 2
        last = gradient.astype(float), scores.astype(float)
        return loss

    return integrated
