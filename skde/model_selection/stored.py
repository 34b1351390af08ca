"""Checks the folds that a journal holds, which its own reader knows only as JSON."""

from typing import Any, cast

from skde.journal import JournalError
from skde.journal.events import StoredTrial
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.plan import SearchPlan

_NUMBER = (int, float)
_NEEDED = dict.fromkeys(("fit_time", "score_time", "started", "finished"), _NUMBER) | {
    "status": str
}
_OPTIONAL = {"error": str, "predictions": str, "model_bytes": int, "halves": list, "stopped": dict}
_STOPPED = {"name": str, "rounds": int, "most": int, "settings": dict}


def checked_fold(trial: StoredTrial, k: int, plan: SearchPlan) -> Fold:
    """Return fold `k` of a stored trial, or raise `JournalError` if it is damaged."""
    fold = trial.parts[k]
    if fault := _fault(fold, plan.objective.metrics) or (k >= len(plan.work.splits) and "part"):
        raise JournalError(
            f"The journal {plan.optimizer.journal} is damaged at line {trial.part_lines[k]}: "
            f"fold {k} of trial {trial.id} has no valid {fault!r}."
        )
    return cast(Fold, fold)


def _fault(fold: dict[str, Any], metrics: list[str] | None) -> str | None:
    """Return the first key that is missing, or whose value is of the wrong kind."""

    def are_scores(scores: Any) -> bool:
        if not isinstance(scores, dict):
            return scores is None or (isinstance(scores, _NUMBER) and metrics is None)
        numbers = all(each is None or isinstance(each, _NUMBER) for each in scores.values())
        return numbers and scores.keys() >= set(metrics or ())

    kinds: dict[str, Any] = _NEEDED | {key: kind for key, kind in _OPTIONAL.items() if key in fold}
    if wrong := [key for key, kind in kinds.items() if not isinstance(fold.get(key), kind)]:
        return wrong[0]
    stopped, halves = fold.get("stopped"), fold.get("halves", [None, None])
    sound = {
        "test": "test" in fold and are_scores(fold["test"]),
        "train": are_scores(fold.get("train")),
        "halves": len(halves) == 2 and all(map(are_scores, halves)),
        "stopped": stopped is None
        or all(isinstance(stopped.get(k), t) for k, t in _STOPPED.items()),
        "error": bool(fold.get("error", "none").strip()),
    }
    return next((key for key, is_sound in sound.items() if not is_sound), None)
