"""The rule that says whether our error on a function matches a paper's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

Verdict: TypeAlias = Literal["better", "matches", "worse"]
VERDICTS: tuple[Verdict, ...] = ("matches", "better", "worse")


@dataclass(frozen=True)
class Published:
    """What a paper prints for one function.

    Attributes
    ----------
    mean : float
        The mean error of its own algorithm.
    std : float, optional
        The standard deviation of that error.
    baselines : sequence of float
        The mean errors of its other algorithms. They stand in for a missing `std`.
    zero : float
        The error at which the paper takes the function as solved.
    digits : int
        How many significant digits it prints.
    """

    mean: float
    std: float | None = None
    baselines: Sequence[float] = ()
    zero: float = 1e-8
    digits: int = 5

    def as_printed(self, error: float) -> float:
        """Round `error` as the paper does. All solved runs are alike, and give `zero`."""
        return max(float(f"{error:.{self.digits}g}"), self.zero)

    def band(self) -> tuple[float, float]:
        """Return the least and the greatest error that match the paper.

        The band is one standard deviation either side of the mean: about two standard errors of
        the difference between 5 runs and 25. Without a deviation it reaches halfway, on a log
        scale, to the next baseline on each side. Where a side has none, it ends at the mean.
        """
        mean = self.as_printed(self.mean)
        if self.std is not None:
            low, high = self.mean - self.std, self.mean + self.std
        else:
            others = [self.as_printed(baseline) for baseline in self.baselines]
            below = max((other for other in others if other < mean), default=mean)
            above = min((other for other in others if other > mean), default=mean)
            low, high = (math.sqrt(mean) * math.sqrt(other) for other in (below, above))
        return self.as_printed(low), self.as_printed(high)

    def verdict(self, median: float) -> Verdict:
        """Say whether our `median` error lies below the band, within it, or above it."""
        (low, high), ours = self.band(), self.as_printed(median)
        return "better" if ours < low else "matches" if ours <= high else "worse"
