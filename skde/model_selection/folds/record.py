"""What the driver knows of one candidate."""

import math
from dataclasses import dataclass, field
from typing import Any

from skde.model_selection.folds.fitting import Fold


@dataclass(eq=False)
class Candidate:
    """One trial's progress. `status` is None until it has a result."""

    id: int
    params: dict[str, Any]
    n_told_before: int
    resources: float | None = None  # None when the search has no `resource`
    share: float = 1.0  # of the most resources. Only a candidate with them all can be the best.
    folds: dict[int, Fold] = field(default_factory=dict)
    scores: dict[int, float] = field(default_factory=dict)  # of the folds that gave one
    running: set[int] = field(default_factory=set)  # the folds that are under way
    refit_share: float = 1.0  # of the rounds that early stopping found, if time is short
    counts: bool = True  # False if it may not be chosen, as when the space has changed since
    too_slow: bool = False  # for max_predict_time
    status: str | None = None
    value: float = math.nan  # its mean over the working folds, or an estimate when raced out

    @property
    def has_mean(self) -> bool:
        """Whether it ran to the end, with a score on each fold that works."""
        return self.status != "raced_out" and not math.isnan(self.value)

    @property
    def has_result(self) -> bool:
        """Whether it has a value, or was cut short while there was no leader to judge it by."""
        return not math.isnan(self.value) or (self.status == "raced_out" and self.counts)

    @property
    def contends(self) -> bool:
        """Whether it has a mean score that can be set against the best."""
        return self.share == 1 and self.has_mean and not self.too_slow

    @property
    def model_bytes(self) -> int:
        """The size of one of its models, or 0 if none was measured."""
        return max(fold.get("model_bytes", 0) for fold in self.folds.values())

    @property
    def fold_seconds(self) -> float:
        """The mean time that a worker spent on one of its folds."""
        return sum(f["finished"] - f["started"] for f in self.folds.values()) / len(self.folds)
