"""The rules that end a run. Only `target` depends on the objective's offset or scale."""

from dataclasses import dataclass

import numpy as np

from skde._checks import check_int, check_number
from skde.core.members import Members
from skde.results.history import History
from skde.space import Space


@dataclass
class Limits:
    """The stopping rules, checked. None switches a rule off."""

    max_evals: int | None
    target: float | None
    patience: int | None
    tol: float | None

    def __post_init__(self) -> None:
        if self.max_evals is not None:
            self.max_evals = check_int("max_evals", self.max_evals, 1)
        if self.target is not None:
            self.target = check_number("target", self.target)
        if self.patience is not None:
            self.patience = check_int("patience", self.patience, 1)
        if self.tol is not None:
            self.tol = check_number("tol", self.tol, 0)

    def reached_target(self, history: History, sign: float) -> bool:
        """Whether a feasible result is at least as good as the target."""
        best = history.best
        return self.target is not None and bool(best[1] == 0 and best[0] <= sign * self.target)

    def stalled(self, history: History, population: Members, space: Space) -> str | None:
        """Name the rule by which the search has stopped making progress, if there is one."""
        if self.patience is not None and history.n_evals - history.best_at >= self.patience:
            return "patience"
        if self.tol is not None and population.n_filled == population.size:
            return "tol" if spread(population, space) <= self.tol else None
        return None


def spread(population: Members, space: Space) -> float:
    """Return the members' widest range in any coordinate, as a share of the box."""
    x = space.snap(population.x) if space.discrete else population.x
    extent = np.fmax.reduce(x) - np.fmin.reduce(x)  # NaN where no member uses the coordinate
    width = space.high - space.low
    return float(np.max(extent / np.where(width > 0, width, np.inf), initial=0, where=extent > 0))
