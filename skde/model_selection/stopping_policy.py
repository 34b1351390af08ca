"""Whether a search stops its boosters early."""

from collections.abc import Sequence
from typing import Any

from skde.model_selection.folds.fitting import FoldScorer
from skde.model_selection.models.boosters import booster_for
from skde.model_selection.models.nesting import last_step
from skde.model_selection.resources import row_numbers

_LEAST_TEST_ROWS = 4
_OWN_VALIDATION = ("eval_set", "eval_X", "X_val")


def decide_stopping(search: Any, work: FoldScorer, models: Sequence[Any], built_in: bool) -> bool:
    """Resolve `early_stopping` for candidates like `models`, and refuse an impossible True."""
    if not search.early_stopping or (search.early_stopping == "auto" and not built_in):
        return False
    reason = _obstacle(work, [last_step(model)[1] for model in models])
    if reason and search.early_stopping != "auto":
        raise ValueError(f"early_stopping=True can't be used, because {reason}.")
    return not reason


def _obstacle(work: FoldScorer, models: Sequence[Any]) -> str | None:
    if not any(map(booster_for, models)):
        return (
            f"this {type(models[0]).__name__} can't be stopped. It serves gradient-boosted trees "
            "without DART, from scikit-learn, LightGBM, XGBoost or CatBoost, alone or at the end "
            "of a pipeline"
        )
    if work.y is None:
        return "it needs y"
    for name in work.fit_params:
        if name.rpartition("__")[2] in _OWN_VALIDATION:
            return f"the fit parameter {name} gives validation rows already"
    if min(len(row_numbers(test)) for _, test in work.splits) < _LEAST_TEST_ROWS:
        return f"a fold has fewer than {_LEAST_TEST_ROWS} test rows"
    return None
