"""How trials are bred: by one of SciPy's twelve named strategies, or by the user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skde._checks import check_number, refusal
from skde._typing import FloatArray, IntArray
from skde.compat.arguments import Random
from skde.compat.unit_cube import UnitCube
from skde.operators.donors import draw_rows
from skde.operators.streams import new_stream
from skde.operators.trials import BINOMIAL, EXPONENTIAL, RESAMPLE, make_trials
from skde.optimizers.baselines.de import MUTATIONS

STRATEGIES = {
    name.replace("/", "").replace("-", "") + suffix: (MUTATIONS[name], crossover)
    for name in ("best/1", "best/2", "rand/1", "rand/2", "rand-to-best/1", "current-to-best/1")
    for suffix, crossover in (("bin", BINOMIAL), ("exp", EXPONENTIAL))
}


class NamedStrategy:
    """A strategy such as "best1bin". After `breed`, `rows` holds each trial's parents."""

    def __init__(
        self,
        name: Any,
        mutation: Any,
        recombination: Any,
        cube: UnitCube,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        if not isinstance(name, str) or name not in STRATEGIES:
            allowed = f"a callable, or one of {', '.join(map(repr, STRATEGIES))}"
            raise ValueError(refusal("strategy", name, allowed))
        pattern, crossover = STRATEGIES[name]
        if size < (least := max(pattern) + 2):
            raise ValueError(
                f"strategy={name!r} needs {least} members, but popsize or init gives {size}."
            )
        self._pattern = np.array(pattern)
        self._dither = _as_range(mutation)
        self._rng = rng
        self.stream = new_stream(rng)
        self.F = np.empty((1, 1))
        self.CR = np.array([check_number("recombination", recombination, 0, 1)])
        self.crossover = np.array([crossover])
        self.limits = cube.limits
        self.scratch = np.empty(cube.n_dims)

    def breed(self, x: FloatArray, targets: IntArray) -> FloatArray:
        """Return a trial for each target. F is drawn once a generation, at its first target."""
        if targets[0] == 0:
            low, high = self._dither
            self.F[0, 0] = low + (high - low) * self._rng.random()
        self.rows = draw_rows(self.stream, targets, len(x), self._pattern, 0)
        trials = np.empty((len(targets), x.shape[1]))
        make_trials(
            trials, self.stream, x, targets, self.rows, self.F, self.CR, self.crossover,
            self.limits, RESAMPLE, None, self.scratch,
        )  # fmt: skip
        return trials


class CallableStrategy:
    """A function ``strategy(candidate, population, rng=None)``, which works on points."""

    def __init__(self, function: Callable[..., Any], cube: UnitCube, rng: Random) -> None:
        self._function = function
        self._cube = cube
        self._rng = rng

    def breed(self, x: FloatArray, targets: IntArray) -> FloatArray:
        """Return a trial for each target."""
        population = self._cube.points(x)
        points = np.empty((len(targets), x.shape[1]))
        for k, target in enumerate(targets.tolist()):
            point = self._function(target, population, rng=self._rng)
            if np.shape(point) != x.shape[1:]:
                name = "What strategy(candidate, population, rng=None) returns"
                raise RuntimeError(refusal(name, point, f"an array of shape {x.shape[1:]}"))
            points[k] = point
        trials = self._cube.unit(points)
        outside = ~((trials >= 0) & (trials <= 1))
        trials[outside] = self._rng.random(np.count_nonzero(outside))
        return trials


def _as_range(mutation: Any) -> tuple[float, float]:
    ends = np.ravel(np.array(mutation, object)).tolist()
    try:
        ends = [check_number("mutation", end, 0, 2) for end in ends]
    except (TypeError, ValueError):
        ends = []
    if len(ends) not in (1, 2) or max(ends) == 2:
        raise ValueError(refusal("mutation", mutation, "a number in [0, 2), or a pair of them"))
    return min(ends), max(ends)
