"""Fold racing: stop a candidate once its finished folds show that it won't beat the leader.

Folds differ in difficulty far more than good candidates differ in score, so the rule looks at
differences from the leader on the same folds. Take those as the candidate's true gap plus noise
of variance s2. After m of K folds, their mean d predicts the mean over all K with variance
``s2 * (1/m - 1/K)``. Earlier candidates supply s2, which is why one fold can be enough.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from skde._typing import FloatArray

# The chance of dropping a candidate that would just draw level with the leader: at one look, and
# summed over all its looks, which matters when there are many folds.
RISK_PER_LOOK = 0.1
TOTAL_RISK = 0.4


class RacingBaseline(NamedTuple):
    """What a candidate is held to: the leader's scores, and the noise of differences from them."""

    leader: list[float]
    squares: float  # the sum of squared deviations of rivals' differences
    dof: int

    def verdict(self, scores: Sequence[float]) -> float | None:
        """Return the estimated mean score if these first folds rule a candidate out, else None."""
        m, n_folds = len(scores), len(self.leader)
        differences = [score - lead for score, lead in zip(scores, self.leader, strict=False)]
        gap = sum(differences) / m
        if not -math.inf < gap < 0:
            return gap if gap == -math.inf else None
        dof = self.dof + m - 1
        variance = (self.squares + sum((d - gap) * (d - gap) for d in differences)) / dof
        risk = min(RISK_PER_LOOK, TOTAL_RISK / (n_folds - 1))
        margin = stdtrit(dof, 1 - risk) * math.sqrt(variance * (1 / m - 1 / n_folds))
        return sum(self.leader) / n_folds + gap if gap + margin < 0 else None


def baseline_from(complete: FloatArray) -> RacingBaseline | None:
    """Return the baseline from complete candidates' scores, one row each, if they give one."""
    if not len(complete) or complete.shape[1] < 2:
        return None
    leader, *others = complete[np.argsort(-complete.mean(axis=1), kind="stable")]
    # One that scores exactly as the leader does is the same model, and shows no noise.
    differences = np.reshape(others, (-1, len(leader))) - leader
    differences = differences[differences.any(axis=1)]
    # Bad candidates can be wildly noisy. Those that the rule must get right are like the good ones.
    rivals = differences[: (len(differences) + 1) // 2]
    if not len(rivals):  # assume the worst: folds that move two candidates independently
        rivals = math.sqrt(2) * leader[None]
    squares = float(np.square(rivals - rivals.mean(axis=1, keepdims=True)).sum())
    return RacingBaseline(leader.tolist(), squares, rivals.size - len(rivals))
