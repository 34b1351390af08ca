"""What each family and candidate is worth to the final model, while the search goes on."""

import math
import time
from collections import Counter
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.ensemble.scoring import HeldOutScore
from skde.model_selection.ensemble.selection import Criterion, select
from skde.model_selection.folds.outcomes import FoldOutcomes
from skde.model_selection.folds.record import Candidate

_OF_EACH = 2  # candidates of a family: fewer than a journal keeps the predictions of
_STEPS = 12
_MOST_ROWS = 10_000  # of a fold


class RunningWeights:
    """The ensemble that the best of each family would make now.

    It depends only on the results that were told, so it is the same on every backend and after a
    resume. Without an ensemble, the families weigh by the ranks of their best scores.

    `seconds` is the most that one choice may take.
    """

    def __init__(self, plan: Any, outcomes: FoldOutcomes, journal: Any, seconds: float) -> None:
        self._plan, self._outcomes, self._seconds = plan, outcomes, seconds
        self._held = BestModels(0, journal, plan.family)
        self._criteria: dict[tuple[int, ...], Criterion] = {}
        self._latest: tuple[list[Candidate], dict[Candidate, float]] = [], {}

    def add(self, candidate: Candidate, k: int, output: FloatArray) -> None:
        """Take a fold's predictions."""
        if self._plan.work.keeps_models:
            self._held.outputs[candidate.id, k] = output

    def of_candidates(self) -> dict[Candidate, float]:
        """Return weights that add up to 1, or none before the first result."""
        if (heads := self._heads()) != self._latest[0]:
            weights = self._chosen(heads, self._outcomes.working)
            if not weights:
                firsts = {self._plan.family(each): each for each in reversed(heads)}.values()
                ranked = [each for each in heads if each in firsts]
                weights = {each: rank**-2.0 for rank, each in enumerate(ranked, 1)}
            self._latest = heads, {c: w / sum(weights.values()) for c, w in weights.items()}
        return self._latest[1]

    def of_families(self) -> Counter[str]:
        """Return the sum of each family's weights."""
        sums: Any = Counter()
        for candidate, weight in self.of_candidates().items():
            sums[self._plan.family(candidate)] += weight
        return sums

    def would_take(self, candidate: Candidate) -> bool:
        """Whether a candidate would be a member, by the folds that it has so far."""
        folds = sorted(candidate.scores.keys() & self._outcomes.working)
        weights = self._chosen([*self.of_candidates(), candidate], folds)
        return not weights or candidate in weights

    def _heads(self) -> list[Candidate]:
        """Return the best few of each family, the best first, and forget the others."""
        heads, counts, told = [], Counter[str](), self._outcomes.told
        for each in sorted((c for c in told if c.contends), key=lambda c: (-c.value, c.id)):
            counts[family := self._plan.family(each)] += 1
            heads += [each] * (counts[family] <= _OF_EACH)
        gone = {each.id for each in told} - {each.id for each in heads}
        self._held.outputs = {key: v for key, v in self._held.outputs.items() if key[0] not in gone}
        return heads

    def _chosen(self, among: list[Candidate], folds: list[int]) -> dict[Candidate, float]:
        if not (self._plan.work.keeps_models and folds):
            return {}
        held, criterion = self._held.outputs, self._criterion(folds)
        for each in among:
            self._held.load_saved(each)
        if not (among := [c for c in among if all((c.id, k) in held for k in folds)]):
            return {}
        outputs = [
            criterion.essentials(np.concatenate([_some(held[c.id, k]) for k in folds]))
            for c in among
        ]
        outputs = [each.reshape(outputs[0].shape) for each in outputs]
        first = int(np.argmax(np.fmax(list(map(criterion, outputs)), -math.inf)))
        present, deadline = [np.ones(1, bool)] * len(among), time.monotonic() + self._seconds
        counts = select(outputs, present, criterion, lambda used: True, deadline, first, _STEPS)
        return {each: float(n) for each, n in zip(among, counts, strict=True) if n}

    def _criterion(self, folds: list[int]) -> Criterion:
        if (key := tuple(folds)) not in self._criteria:
            work, metric = self._plan.work, self._plan.objective.deciding
            rows = np.concatenate([_some(work.folds.test(k)) for k in folds])
            score = HeldOutScore(work, work.averaging, rows, metric)
            self._criteria[key] = Criterion(score, work.preference)
        return self._criteria[key]


def _some(rows: np.ndarray) -> np.ndarray:
    return rows[:: math.ceil(len(rows) / _MOST_ROWS)]
