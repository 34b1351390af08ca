"""`expected_score_`: the winner's score, less the luck that it owes to having been picked.

Candidates' differences vary from fold to fold. Flipping the signs of those variations at random
gives draws of the noise in their mean scores. The luck is the mean noise of whichever candidate
wins under such a draw. Candidates within noise of the winner are taken to be its equals, so the
estimate holds however the search came by them.

The folds can't show a chance pattern that runs through the whole table. So a gain over a constant
prediction that is within noise is mostly taken for luck too.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.folds.record import Candidate
from skde.model_selection.folds.scoring import Scores
from skde.model_selection.folds.splits import Folds

_DRAWS = 200
_EQUAL_WITHIN = 2.0  # standard errors of a difference
_MOST_RIVALS = 500


class Baseline(NamedTuple):
    """A constant prediction's score on each fold, and by how much their mean is too high."""

    scores: FloatArray
    luck: float = 0.0


class Expected(NamedTuple):
    """What is known of the winner's score on new rows.

    Attributes
    ----------
    corrected : float
        Its mean score, less its `luck` and the `flattery` of early stopping.
    constant, constant_luck : float
        Those of the `Baseline`.
    error : float
        The standard error of a gain over that.
    """

    corrected: float
    luck: float = 0.0
    flattery: float = 0.0
    constant: float = math.nan
    constant_luck: float = 0.0
    error: float = 0.0

    @property
    def score(self) -> float:
        """The estimate."""
        return self.doubted(self.corrected)

    def doubted(self, score: float) -> float:
        """Draw a corrected score towards the constant's, as far as its gain may be chance."""
        if math.isnan(self.constant):
            return score
        errors = min(max(score - self.constant, 0) / (self.error or 1e-150), 100)
        gain = max(score - self.constant + self.constant_luck, 0)
        return score - min(gain * math.exp(-(errors**2) / 4), 2 * self.luck)


def expected_score(
    winner: Candidate,
    rivals: Sequence[Candidate],
    folds: Folds,
    splits: Sequence[int],
    pick: Callable[[Scores], float],
    baseline: Baseline,
) -> Expected:
    """Return the winner's estimated score on new rows, or NaN if its noise can't be estimated.

    `rivals` include the winner. `splits` lists the folds that work, and `pick` reads the metric.
    """

    def scores(candidate: Candidate) -> list[float]:
        if len(splits) == 1:
            fold = candidate.folds.get(splits[0])
            halves = None if fold is None else fold.get("halves")
            return [pick(half) for half in halves] if halves else [math.nan] * 2
        return [
            pick(candidate.folds[k]["test"]) if k in candidate.folds else math.nan for k in splits
        ]

    own = np.array(scores(winner))
    if not len(splits) or not np.isfinite(own).all():
        return Expected(math.nan)
    others = np.array([scores(each) for each in rivals if each is not winner]).reshape(-1, len(own))
    # Folds share training rows, and a search fits itself to their noise, so the scores of the folds
    # differ less than the noise of their mean suggests. The factor is from simulated searches.
    sizes = np.array([[len(folds.train(k)), len(folds.test(k))] for k in splits])
    times_tested = max(float(sizes[:, 1].sum() / sizes.sum(axis=1).max()), 1.0)
    inflation = (1 + 2 / max(len(splits), 2)) * times_tested
    mean = float(np.mean([pick(winner.folds[k]["test"]) for k in splits]))
    spread, constant = float(own.std(ddof=1)), baseline.scores[list(splits)]
    own_luck, flattery = luck(others - own, inflation, spread), _flattery(winner, pick)
    expected = Expected(mean - own_luck - flattery, own_luck, flattery)
    if not np.isfinite(constant).all():
        return expected
    error = min(spread, (own - constant).std(ddof=1)) * math.sqrt(inflation / len(own))
    return expected._replace(
        constant=float(constant.mean()), constant_luck=baseline.luck, error=float(error)
    )


def luck(differences: FloatArray, inflation: float, spread: float = 0.0) -> float:
    """Return by how much the best of some candidates' mean scores is too high, on average.

    `differences` has each rival's scores less the winner's, with NaN for folds that weren't run.
    `inflation` is the variance of a mean score over what independent folds would give it. `spread`
    is the standard deviation of the winner's own scores.
    """
    known = np.isfinite(differences)
    differences = np.where(known, differences, math.nan)[(known & (differences != 0)).any(axis=1)]
    gaps = -np.nanmean(differences, axis=1)
    nearest = np.argsort(gaps, kind="stable")[:_MOST_RIVALS]
    differences, gaps = differences[nearest], gaps[nearest]
    n_run = np.isfinite(differences).sum(axis=1)
    n_folds = differences.shape[1]
    if not (whole := n_run == n_folds).any():
        return 0.0
    rng = np.random.default_rng(0)
    signs = rng.choice([-1.0, 1.0], (n_folds, _DRAWS // 2))
    noise = (differences[whole] + gaps[whole, None]) @ np.hstack([signs, -signs])
    noise *= math.sqrt(inflation / (n_folds * (n_folds - 1)))
    errors = np.sqrt(np.mean(noise**2, axis=1))
    # Bad candidates can be wildly noisy, yet never win. Those that might are like the good ones.
    typical = math.sqrt(np.mean(errors[: (len(errors) + 1) // 2] ** 2)) or float(errors.max())
    # The nearest may be near copies of the winner, so allow for rivals that are independent of it.
    independent = spread * math.sqrt(2 * inflation / n_folds)
    most = max(2 * typical, min(independent, 4 * float(np.median(errors))))
    noise *= np.minimum(1, most / np.maximum(errors, 1e-300))[:, None]
    # One that was raced out borrows the noise of others.
    lenders = rng.integers(len(noise), size=(np.count_nonzero(~whole), _DRAWS))
    borrowed = noise[lenders, rng.integers(_DRAWS, size=lenders.shape)]
    noise = np.vstack([np.zeros(_DRAWS), noise, noise.mean(axis=0) + borrowed / math.sqrt(2)])
    margins = _EQUAL_WITHIN * typical * np.sqrt(n_folds / n_run)
    margins[whole] = _EQUAL_WITHIN * np.minimum(errors, most)
    real_gaps = np.maximum(gaps - margins, 0)
    real_gaps = np.concatenate([[0], real_gaps[whole], real_gaps[~whole]])
    winners = np.argmax(noise - real_gaps[:, None], axis=0)
    return max(float(noise[winners, np.arange(_DRAWS)].mean()), 0.0)


def _flattery(winner: Candidate, pick: Callable[[Scores], float]) -> float:
    """Return how much of the winner's score comes from early stopping's having watched the rows.

    It is what going back to the best round gained on the watched half, and not on the other.
    Comparing each half with itself leaves out that one of them may be the harder.
    """
    gains = []
    for fold in winner.folds.values():
        if "stopped" in fold and "halves" in fold:
            pairs = zip(fold["halves"], fold.get("last_round_halves", fold["halves"]), strict=True)
            watched, unseen = (pick(best) - pick(last) for best, last in pairs)
            gains.append((watched - unseen) / 2)
    finite = [gain for gain in gains if math.isfinite(gain)]
    return max(float(np.mean(finite)), 0.0) if finite else 0.0
