"""`max_predict_time`: which candidates predict quickly enough, alone and together."""

import math
import warnings
from collections.abc import Iterable, Sequence

from skde.execution import run_all
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan


def seconds_together(plan: SearchPlan, models: Iterable[tuple[Candidate, int | None]]) -> float:
    """Estimate the time of some candidates' models: each of a fold, or with None the refit.

    Models that were fitted on the same rows share their first steps, if those are equal.
    """
    seconds: dict[tuple[str, int | None], float] = {}
    for candidate, k in models:
        seconds |= {(key, k): each for key, each in plan.step_times(candidate).items()}
    return sum(seconds.values())


def time_untimed(plan: SearchPlan, candidate: Candidate) -> None:
    """Fit one fold again of a candidate that a journal holds without its time to predict."""
    if candidate.scores and not plan.step_times(candidate):
        k = min(candidate.scores)
        task = plan.same_task(candidate, k)._replace(times_steps=True)
        ((fold, _),) = run_all(plan.work, [task], plan.settings)
        candidate.folds[k]["step_times"] = fold.get("step_times", {})
        candidate.too_slow = plan.is_too_slow(candidate)


def time_the_leaders(plan: SearchPlan, candidates: Iterable[Candidate]) -> None:
    """Time the best candidates in turn, until one is quick enough."""

    def score(candidate: Candidate) -> float:
        folds = (candidate.folds[k]["test"] for k in candidate.scores)
        return sum(map(plan.objective.pick_deciding, folds))

    for candidate in sorted((c for c in candidates if c.contends), key=score, reverse=True):
        time_untimed(plan, candidate)
        if not candidate.too_slow:
            break


def eligible(plan: SearchPlan, finished: Sequence[Candidate]) -> list[bool]:
    """Mark the candidates that may be the best. If all are too slow, that is the quickest."""
    slow = [c for c in finished if c.too_slow and c.has_mean and c.share == 1]
    if not slow or any(c.contends for c in finished):
        return [c.counts and not (slow and c.too_slow) for c in finished]
    quickest = min(slow, key=lambda c: seconds_together(plan, [(c, None)]))
    return [c is quickest for c in finished]


def warn_if_slow(plan: SearchPlan, seconds: float) -> None:
    """Warn if the final model, which takes these `seconds`, breaks the limit."""
    if seconds > (limit := plan.max_predict_time or math.inf):
        warnings.warn(
            f"The final model takes {seconds:.2g} s to predict 1,000 rows, and max_predict_time is "
            f"{limit:g}. Raise it, or search smaller models.",
            stacklevel=5,
        )
