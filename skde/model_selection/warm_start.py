"""What a search takes from `warm_start_from`: the scores that it follows, and the old winner."""

import warnings
from typing import Any

from skde.core.warm_start.related import ARGUMENT, read_related
from skde.importing.sources import Followed
from skde.model_selection.candidates import Settings
from skde.model_selection.metric import TIMES
from skde.problem.definition import Problem
from skde.space.dicts import DictSpace


def followed_source(search: Any) -> Followed | None:
    """Return the source, with the columns of `cv_results_` that this search follows."""
    if (source := search.warm_start_from) is None:
        return None
    if source is search:
        raise ValueError(f"{ARGUMENT} is this search itself. Give its cv_results_ instead.")
    names = search.objective_metric or (search.refit if isinstance(search.refit, str) else "score")
    names = [names] if isinstance(names, str) else names
    names = ["score" if name == search.scoring else name for name in names]
    columns = tuple(f"mean_{name}" if name in TIMES else f"mean_test_{name}" for name in names)
    return Followed(source, columns, tuple(1.0 if name in TIMES else -1.0 for name in names))


def old_winner(search: Any, space: DictSpace) -> Settings | None:
    """Return its parameters, or None for a cold start. They may lie outside `space`."""
    if (followed := followed_source(search)) is None:
        return None
    if hasattr(followed.source, "cv_results_") and hasattr(followed.source, "best_params_"):
        return dict(followed.source.best_params_)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the optimizer reads it too, and warns
        related: Any = read_related(followed, Problem(space, followed.signs), search.journal)
    return dict(related.winner)
