"""What a journal remembers of a search's problem, so that it can refuse another's."""

from typing import Any

from skde.model_selection._sklearn import BaseSearchCV, scorer_parts
from skde.model_selection.folds import FoldScorer
from skde.space.text import digest, stable_text

# These change no score, and do change when a search moves to another machine.
_INCIDENTAL = frozenset({"memory", "n_jobs", "verbose"})


def fingerprint(search: BaseSearchCV, work: FoldScorer) -> dict[str, str]:
    """Return a digest of each thing that scores depend on, under the name an error gives it."""
    followed = search.objective_metric or (search.refit if isinstance(search.refit, str) else None)
    one_metric = search.scoring is None or isinstance(search.scoring, str)
    parts: dict[str, Any] = {
        "estimator": work.estimator,
        "data": (work.X, work.y),
        "fit parameters": (work.fit_params, work.score_params),
        "folds": [tuple(split) for split in work.splits],
        "scoring": (scorer_parts(search.scoring), None if one_metric else followed),
    }
    return {name: digest(stable_text(part, _INCIDENTAL)) for name, part in parts.items()}
