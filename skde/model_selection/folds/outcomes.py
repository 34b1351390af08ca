"""Decides which folds a candidate still needs, and what its scores come to."""

import math
from collections.abc import Sized

import numpy as np

from skde.model_selection.folds.racing import RacingBaseline, baseline_from
from skde.model_selection.folds.record import Candidate


class FoldOutcomes:
    """The candidates of a search, and the rules by which their folds' scores become results.

    A fold *works* once it has given any candidate a score. Failing one that doesn't work, such as
    a window with a single class, says nothing about a candidate.

    Attributes
    ----------
    candidates : dict of int to Candidate
        By trial id, in the order asked.
    told : list of Candidate
        In the order in which the optimizer learned of them.
    """

    def __init__(self, folds: Sized, *, racing: bool) -> None:
        self.candidates: dict[int, Candidate] = {}
        self.told: list[Candidate] = []
        self._told_ids: set[int] = set()
        self._folds, self._racing = folds, racing
        self._working = [frozenset[int]()]  # after each number of results

    def finished(self) -> list[Candidate]:
        """Return the candidates that have a result, in the order asked."""
        return [each for each in self.candidates.values() if each.status and each.folds]

    @property
    def busy(self) -> bool:
        """Whether any fold is under way."""
        return any(each.running for each in reversed(self.candidates.values()))

    @property
    def working(self) -> list[int]:
        """The folds that have given a score."""
        return sorted(self._working[-1])

    def note_told(self, candidate: Candidate) -> None:
        """Take in a result that the optimizer now knows."""
        if candidate.id not in self._told_ids:
            self._told_ids.add(candidate.id)
            self.told.append(candidate)
            self._working.append(self._working[-1].union(candidate.scores))

    def next_folds(self, candidate: Candidate, n_known: int, races: bool = True) -> list[int]:
        """Return the folds to fit next, judging by the first `n_known` results that were told.

        If there are none, set the candidate's status and value.
        """
        working = self._working[min(n_known, len(self.told))]
        missing = [k for k in range(len(self._folds)) if k not in candidate.folds]
        baseline = (
            self._baseline(candidate, n_known, sorted(working)) if missing and races else None
        )
        if missing and baseline is None:
            return missing
        scores = [score for _, score in sorted(candidate.scores.items())]
        failed = candidate.folds.keys() - candidate.scores.keys()
        if failed & working or not (scores or missing):
            candidate.value = math.nan
        elif baseline is not None and candidate.too_slow:
            # The optimizer is to look elsewhere, so it hears of no more than the worst score.
            values = (each.value for each in self.told[:n_known] if each.has_mean)
            candidate.status, candidate.value = "raced_out", min(values)
            return []
        elif baseline is not None:
            first = [candidate.scores[k] for k in sorted(working) if k < missing[0]]
            if not 0 < len(first) < len(working) or (estimate := baseline.verdict(first)) is None:
                return missing[:1]
            candidate.status, candidate.value = "raced_out", estimate
            return []
        else:
            candidate.value = float(np.mean(scores))
        timed_out = any(fold["status"] == "timeout" for fold in candidate.folds.values())
        candidate.status = "timeout" if timed_out else "failed" if failed else "complete"
        return []

    def cut_short(self, candidate: Candidate) -> None:
        """End a candidate that has no time for its other folds. It ranks behind the leader."""
        rivals = (c for c in self.told if c.resources == candidate.resources and not c.too_slow)
        leader = max((c for c in rivals if c.has_mean), key=lambda c: c.value, default=None)
        shared = [] if leader is None else sorted(candidate.scores.keys() & leader.scores.keys())
        candidate.status = "raced_out" if candidate.scores else "failed"
        if leader is not None and shared:
            gap = np.mean([candidate.scores[k] - leader.scores[k] for k in shared])
            candidate.value = leader.value + min(float(gap), 0.0)

    def revise(self) -> None:
        """Fail the candidates that failed a fold which others later passed."""
        for candidate in self.told:
            if (candidate.folds.keys() & self._working[-1]) - candidate.scores.keys():
                candidate.value = math.nan

    def _baseline(self, own: Candidate, n_known: int, folds: list[int]) -> RacingBaseline | None:
        if not self._racing:
            return None
        able = (c for c in self.told[:n_known] if c.has_mean and not c.too_slow)
        rivals = (c.scores for c in able if c.resources == own.resources)
        rows = np.array([[s[k] for k in folds] for s in rivals if len(s) == len(folds)], ndmin=2)
        return baseline_from(rows[np.isfinite(rows).all(axis=1)])
