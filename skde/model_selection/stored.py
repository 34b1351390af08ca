"""A search's journal: the problem that it belongs to, and the folds that it holds."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, cast

from skde.journal import Journal, JournalError
from skde.journal import format as journal_format
from skde.journal.contents import read_events
from skde.journal.file import check_path
from skde.journal.revisions import problem_keys
from skde.journal.stored import StoredTrial
from skde.model_selection._sklearn import scorer_parts
from skde.model_selection.candidates import configured, read_space
from skde.model_selection.folds.fitting import Fold, FoldScorer
from skde.model_selection.folds.splits import Folds
from skde.space import Space
from skde.space.dicts import DictSpace
from skde.space.text import digest, stable_text

# These change no score, and do change when a search moves to another machine.
_INCIDENTAL = frozenset({"memory", "n_jobs", "verbose"})
# The digests of fit parameters that a refit has changed, each with the digest that they had before.
_BEFORE_USE: dict[str, str] = {}
_NUMBER = (int, float)
_NEEDED = dict.fromkeys(("fit_time", "score_time", "started", "finished"), _NUMBER) | {
    "status": str
}
_OPTIONAL: dict[str, Any] = {"error": str, "predictions": str, "model_bytes": int, "stopped": dict}
_OPTIONAL |= {"halves": list, "last_round_halves": list, "spellings": dict, "step_times": dict}
_STOPPED = {"name": str, "rounds": int, "most": int, "settings": dict}


class StoredProblem:
    """What an existing journal says of its search.

    Where skde chooses for the user, a resumed search keeps the choice that its journal was written
    with, though this release or this call would choose otherwise.

    Attributes
    ----------
    stops_early : bool or None
        None for a journal that is yet to be written.
    names : list of str
        The parameters in its space.
    """

    def __init__(self, path: Any) -> None:
        exists = path is not None and os.path.isfile(path := check_path(path, "journal"))
        events = read_events(path) if exists else None
        self._digests = problem_keys(events.revision.problem)["fingerprint"] if events else {}
        self.stops_early = "early stopping" in self._digests if self._digests else None
        self.names = list(getattr(events.revision.problem.space, "labels", ())) if events else []
        self._trials = (events and events.trials) or []
        self._previous = events.revision.problem.previous_values if events else {}

    def rules_out(self, part: Folds | Space) -> bool:
        """Whether the journal was written with other folds, or with another space."""
        if not self._digests:
            return False
        if isinstance(part, Folds):
            return self._digests.get("folds") != _digest(list(map(tuple, part.splits)))
        return self._digests.get("space") != journal_format.digest(part.describe())

    def value_of(self, trial: int, name: str) -> Any:
        """Return a parameter of a stored trial as the journal spells it, or else None."""
        return self._trials[trial].params.get(name) if trial < len(self._trials) else None

    def previous_values(self, search: Any, estimator: Any, space: DictSpace) -> dict[str, Any]:
        """Return what stored candidates had for the names that they lack."""
        previous = dict(search.previous_values or {})
        if not self.rules_out(space):
            return previous
        own = estimator.get_params()
        for name in space.labels.keys() & own.keys() - self._previous.keys():
            # In a list of dicts, a name that is now fixed in all may have been in some before.
            is_new = name not in self.names or name not in _names(search.param_distributions)
            if is_new and any(name not in trial.params for trial in self._trials):
                previous.setdefault(name, own[name])
        return previous

    def estimator_digest(self, estimator: Any, previous: dict[str, Any]) -> str:
        """Return the journal's digest if the estimator differs only in the previous values.

        A setting often moves from the estimator into the space.
        """
        own, previous = _digest(estimator), {**self._previous, **previous}
        if previous and own != self._digests.get("estimator", own):
            with contextlib.suppress(ValueError):
                return _digest(configured(estimator, previous))
        return own


def _names(distributions: Any) -> Any:
    return read_space(distributions).labels if distributions != "auto" else ()


def write_outcome(journal: Journal, outcome: dict[str, Any]) -> None:
    """Note what a finished search came to, for reports, unless the journal says so already.

    What is under "measured" differs from run to run, and is no reason for another note.
    """
    with contextlib.suppress(OSError), journal:  # the search itself has succeeded
        data = journal_format.spell(outcome)
        stored = (journal.events and journal.events.search_outcome) or {}
        if journal.events is not None and stored | {"measured": None} != data | {"measured": None}:
            journal.write_note({"event": "note", "skippable": True, "name": "search", "data": data})


def fingerprint(search: Any, plan: Any) -> dict[str, str]:
    """Return a digest of each thing that scores depend on, under the name an error gives it."""
    work = plan.work
    followed = search.objective_metric or (search.refit if isinstance(search.refit, str) else None)
    one_metric = search.scoring is None or isinstance(search.scoring, str)
    parts: dict[str, Any] = {
        "data": (work.X, work.y),
        "folds": list(map(tuple, plan.folds.splits)),
        "scoring": (scorer_parts(search.scoring), None if one_metric else followed),
    }
    if plan.stops_early:
        parts["early stopping"] = True
    if plan.objective.goals:
        parts["objectives"] = plan.objective.goals
    if plan.resource is not None:
        parts["resource"] = tuple(plan.resource)
    digests = {"estimator": plan.stored.estimator_digest(work.estimator, plan.previous_values)}
    digests |= {name: _digest(part) for name, part in parts.items()}
    return digests | {"fit parameters": _digest_before_use(work)}


@contextlib.contextmanager
def using_fit_params(search: Any, work: FoldScorer) -> Iterator[None]:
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


def checked_fold(trial: StoredTrial, k: int, metrics: Any, folds: Folds, journal: Journal) -> Fold:
    """Return fold `k` of a stored trial, or raise `JournalError` if it is damaged."""
    fold = trial.parts[k]
    if fault := _fault(fold, metrics) or (k >= len(folds) and "part"):
        raise JournalError(
            f"The journal {journal.path} is damaged at line {trial.part_lines[k]}: "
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
    stopped, names = fold.get("stopped"), fold.get("spellings", {}).values()
    halves = {key: fold.get(key, [None, None]) for key in ("halves", "last_round_halves")}
    sound = {
        "test": "test" in fold and are_scores(fold["test"]),
        "train": are_scores(fold.get("train")),
        **{key: len(pair) == 2 and all(map(are_scores, pair)) for key, pair in halves.items()},
        "spellings": all(isinstance(each, list) and {*map(type, each)} == {str} for each in names),
        "stopped": stopped is None
        or all(isinstance(stopped.get(k), t) for k, t in _STOPPED.items()),
        "step_times": all(isinstance(s, _NUMBER) for s in fold.get("step_times", {}).values()),
        "error": bool(fold.get("error", "none").strip()),
    }
    return next((key for key, is_sound in sound.items() if not is_sound), None)
