"""What a journal remembers of a search's problem, so that it can refuse another's."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from skde.model_selection._sklearn import BaseSearchCV, scorer_parts
from skde.model_selection.folds.fitting import FoldScorer
from skde.model_selection.plan import SearchPlan
from skde.space.text import digest, stable_text

# These change no score, and do change when a search moves to another machine.
_INCIDENTAL = frozenset({"memory", "n_jobs", "verbose"})
# The digests of fit parameters that a refit has changed, each with the digest that they had before.
_BEFORE_USE: dict[str, str] = {}


def fingerprint(search: BaseSearchCV, plan: SearchPlan) -> dict[str, str]:
    """Return a digest of each thing that scores depend on, under the name an error gives it."""
    work = plan.work
    followed = search.objective_metric or (search.refit if isinstance(search.refit, str) else None)
    one_metric = search.scoring is None or isinstance(search.scoring, str)
    parts: dict[str, Any] = {
        "estimator": work.estimator,
        "data": (work.X, work.y),
        "folds": [tuple(split) for split in work.splits],
        "scoring": (scorer_parts(search.scoring), None if one_metric else followed),
    }
    if plan.stops_early:
        parts["early stopping"] = True
    if plan.objective.goals:
        parts["objectives"] = plan.objective.goals
    if plan.resource is not None:
        parts["resource"] = tuple(plan.resource)
    digests = {name: _digest(part) for name, part in parts.items()}
    return digests | {"fit parameters": _digest_before_use(work)}


@contextmanager
def using_fit_params(search: BaseSearchCV, work: FoldScorer) -> Iterator[None]:
    """Keep the journal's fingerprint as it is, though a fit changes a callback or the like."""
    before = None if search.journal is None else _digest_before_use(work)
    try:
        yield
    finally:
        if before is not None:
            _BEFORE_USE[_digest((work.fit_params, work.score_params))] = before


def _digest_before_use(work: FoldScorer) -> str:
    now = _digest((work.fit_params, work.score_params))
    return _BEFORE_USE.get(now, now)


def _digest(part: Any) -> str:
    return digest(stable_text(part, _INCIDENTAL))
