"""Sequential quadratic programming in a trust region, on finite differences.

It pauses at every round of probes and can be pickled, which SciPy's solvers cannot. It also
survives probes that fail, outputs with few digits, and discrete coordinates.
"""

from collections.abc import Sequence

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core import Population
from skde.local_search.solvers.base import Solver
from skde.local_search.solvers.sqp_model import SQPModel
from skde.local_search.solvers.stencil import Region, Stencil
from skde.numerics.blas import one_thread
from skde.numerics.quadratic import PlannedStep
from skde.numerics.repair import Values, slopes

# Lengths are in widths of the box. Differences start short and one-sided. If those are 0 or lead
# to bad steps, they become wide and central, and then narrower for as long as steps succeed.
_SPACINGS = (1e-7, 3e-2, 4e-3, 5e-4, 6e-5, 8e-6)
_LEAST_RADIUS, _SUSPECT_RADIUS = 1e-8, 1e-3
_MAX_CORRECTIONS, _MAX_RETREATS, _MAX_STEPS, _MAX_BLOCKED = 3, 6, 200, 3
_LARGEST = 1e150  # a larger output counts as a failure
_MODEL_ROUNDS = 30  # on a model, after which the search only makes for the feasible region
_LEAP, _MAX_LEAPS = 2.5, 2  # times the radius, over a place where the objective fails


class SQP(Solver):
    """Its way may lead through points that break the reported constraints.

    The coordinates that `held` marks stay as they start. `path` includes a penalty for violations.

    Attributes
    ----------
    n_blocked : int
        From how many places in a row a step has led to a failure.
    """

    def __init__(
        self,
        region: Region,
        x: FloatArray,
        radius: float,
        held: BoolArray | None = None,
        spacings: Sequence[float] = _SPACINGS,
    ) -> None:
        super().__init__(region.frame, x)
        self._region, self._spacings = region, spacings
        self._free = np.ones(len(self.frame), bool) if held is None else ~held[self.frame.columns]
        self._radius, self._cell_radius = radius, max(radius, self.frame.cells.max())
        self._level = self._n_steps = self._n_retreats = 0
        self.n_blocked = self._n_leaps = 0
        self._blocked_step: PlannedStep | None = None
        self._try(x[None], self._begin)

    def advance(self, outputs: FloatArray) -> None:
        outputs = np.hstack([outputs[:, :1], outputs[:, 1:].clip(-_LARGEST)])
        outputs[~(np.abs(outputs) <= _LARGEST).all(axis=1)] = np.nan
        with one_thread():
            super().advance(outputs)

    def is_hopeless(self, best: float) -> bool:
        """Also stop if steps keep failing, unless this search holds the best value."""
        leads = min(self.path[-self.n_judged :], default=np.inf) <= best < np.inf
        return (self.n_blocked >= _MAX_BLOCKED and not leads) or super().is_hopeless(best)

    def _with_cheap(self, x: FloatArray, outputs: FloatArray) -> FloatArray:
        cheap = self._region.cheap
        return outputs if cheap is None else np.append(outputs, cheap(x[None]))

    def _begin(self, outputs: FloatArray) -> None:
        self._n_paid = outputs.shape[1]
        self._model = SQPModel(
            self.frame, self._with_cheap(self.x, outputs[0]), self._region.equality_tol
        )
        self.done = self.closing or bool(np.isnan(self._model.outputs).any())
        if not self.done:
            self._differences()

    # Slopes

    def _movable(self) -> BoolArray:
        return self._free & (self.frame.cells <= self._cell_radius)

    def _differences(self) -> None:
        if self.closing or not self._movable().any():
            return self._retreat()
        spacing, central = self._spacings[self._level], self._level > 0
        self._stencil = Stencil(self._region, self.x, self._movable(), spacing, central)
        return self._try(self._stencil.points, self._linearize)

    def _linearize(self, outputs: FloatArray) -> None:
        model, cheap = self._model, self._region.cheap
        if not self._stencil.take(outputs):
            return self._try(self._stencil.points, self._linearize)
        old = model.slopes[: self._n_paid]
        rows, flat = self._stencil.slopes(old)
        matters = np.append(True, model.outputs[1 : self._n_paid] > 0)
        if self._level == 0 and (flat & matters).any() and len(self._spacings) > 1:
            return self._widen()
        if self._level:  # where rounding hides these differences, the last slopes stand
            rows[flat] = old[flat]
        if cheap is not None:
            rows = np.vstack([rows, slopes(cheap, self.frame, self.x)[1]])
        self.done = rows.shape != model.slopes.shape or not np.isfinite(rows).all()
        if not self.done:
            model.update(rows)
            self.n_blocked *= self._n_leaps > 0
            self._first_length, self._n_leaps = 0.0, 0
            self._plan()
        return None

    def _widen(self) -> None:
        """Go on with the next spacing."""
        if self._level == 0:
            self._model.forget_curvature()
        self._level, self._n_steps = self._level + 1, 0
        self._radius = max(self._radius, 4 * self._spacings[self._level])
        self._differences()

    # Steps

    def _box(self, radius: float, cell_radius: float) -> FloatArray:
        frame = self.frame
        radii = np.where(frame.stepped, cell_radius * (frame.cells <= cell_radius), radius)
        return frame.room(self.x).clip(-radii * self._free, radii * self._free)

    def _plan(self, stretch: float = 1.0) -> None:
        model, box = self._model, self._box(stretch * self._radius, self._cell_radius)
        step = model.plan(self.x, box, model.outputs[1:])
        if step.multipliers is not None:
            model.follow_multipliers(step.multipliers)
        # A step that cannot reach the feasible region is judged by how near it comes.
        self._measure = model.distance if step.multipliers is None else model.merit
        self._start = self._measure(model.outputs)
        self._expected_gain = self._start - self._measure(model.predict(step.move))
        self._step, self._n_corrections, self._miss = step, 0, np.inf
        self._found: tuple[float, FloatArray, FloatArray] | None = None
        length = float(np.abs(step.move).max())
        least = 1e-3 * self._start if step.multipliers is None else 0.0
        if self._expected_gain > least and length > _LEAST_RADIUS:
            self._first_length = self._first_length or length
            self._try_step(step.move)
        elif self._cell_radius and step.move[self.frame.stepped].any():
            self._cell_radius = 0.0
            self._plan()
        else:
            self._stall(misled=self._first_length > _SUSPECT_RADIUS)

    def _try_step(self, move: FloatArray) -> None:
        point = self._region.admitted(self.frame.moved(self.x, move))
        if point is None:
            self._conclude()
        else:
            self._try(point[None], self._judge)

    def _judge(self, outputs: FloatArray) -> None:
        """Keep the best point of this step, and correct the step if curved constraints spoil it."""
        model, point = self._model, self._to[0]
        found = self._with_cheap(point, outputs[0])
        if found.shape != model.outputs.shape or np.isnan(found).any():
            return self._conclude() if self._found or self._n_corrections else self._leap()
        gain = self._start - self._measure(found)
        if gain > (0.0 if self._found is None else self._found[0]):
            self._found = gain, point, found
        miss, move = model.distance(found), self.frame.offsets(self.x, point)
        correctable = self._step.multipliers is not None and not self.frame.stepped.all()
        worthwhile = gain < 0.75 * self._expected_gain and 0 < miss < 0.5 * self._miss
        if correctable and worthwhile and self._n_corrections < _MAX_CORRECTIONS:
            self._n_corrections, self._miss = self._n_corrections + 1, miss
            box = self._box(1.5 * self._radius, 0.0)
            box[:, self.frame.stepped] = move[self.frame.stepped]
            step = model.plan(self.x, box, found[1:] - model.slopes[1:] @ move)
            if step.multipliers is not None:
                return self._try_step(step.move)
        return self._conclude()

    def _leap(self) -> None:
        """After a failed evaluation try longer steps, which may clear it, and then shorter."""
        if self._n_leaps == 0:
            self._blocked_step, self.n_blocked = self._step, self.n_blocked + 1
        at_the_edge = np.abs(self._step.move).max() > 0.9 * self._radius * _LEAP**self._n_leaps
        self._n_leaps += 1
        if at_the_edge and self._n_leaps <= _MAX_LEAPS:
            return self._plan(_LEAP**self._n_leaps)
        return self._conclude()

    def _conclude(self) -> None:
        """Take the step if it gained anything, and adapt the trust region."""
        if self._found is None and self._blocked_step is not None:
            self._step = self._blocked_step
        self._blocked_step = None
        frame, model, planned = self.frame, self._model, np.abs(self._step.move)
        length, cell_length = (
            planned[own].max(initial=0) for own in (~frame.stepped, frame.stepped)
        )
        if self._found is None:
            if cell_length:
                self._cell_radius = 0.5 * min(cell_length, self._cell_radius)
            else:
                self._radius = 0.25 * length
            if self.closing or self._radius < 0.01 * self._spacings[self._level]:
                return self._stall(misled=self._first_length > _SUSPECT_RADIUS)
            return self._plan()
        gain, point, outputs = self._found
        model.move(PlannedStep(frame.offsets(self.x, point), self._step.multipliers), outputs)
        self.x, self._n_steps = point, self._n_steps + 1
        if gain > 0.5 * self._expected_gain:
            self._radius = min(max(self._radius, 3 * length), 1.0)
            self._cell_radius = max(self._cell_radius, 2 * cell_length)
        elif gain < 0.1 * self._expected_gain and length:
            self._radius = 0.5 * length
        if not cell_length and self._step.multipliers is not None and len(self.path) > 1:
            self._cell_radius = 0.0  # the discrete coordinates have settled
        self.path.append(np.inf if self._step.multipliers is None else model.merit(outputs))
        return self._differences() if len(self.path) < _MAX_STEPS else self._retreat()

    # The end

    def _stall(self, misled: bool) -> None:
        """Try the next spacing if the first `misled`, or a wide one gave steps. Else finish."""
        again = misled if self._level == 0 else self._n_steps > 0 or self._level == 1
        if again and self._level + 1 < len(self._spacings) and not self.frame.stepped.all():
            self._widen()
        else:
            self._retreat()

    def _retreat(self) -> None:
        """Step into the feasible region if it is near, whatever that does to the value."""
        model, point = self._model, None
        if (
            (model.outputs[1:] > 0).any()
            and model.slopes.any()
            and self._n_retreats < _MAX_RETREATS
        ):
            box = self._box(0.1, 0.0)
            move = model.retreat(box, 0.1 * self._n_retreats).move
            if model.distance(model.predict(move)) < 0.1 * model.distance(model.outputs):
                point = self._region.admitted(self.frame.moved(self.x, move))
        self.done, self._n_retreats = point is None, self._n_retreats + 1
        if point is not None:
            self._try(point[None], self._judge_retreat)

    def _judge_retreat(self, outputs: FloatArray) -> None:
        found = self._with_cheap(self._to[0], outputs[0])
        if found.shape == self._model.outputs.shape and not np.isnan(found).any():
            self.x, self._model.outputs = self._to[0], found
        self._retreat()


def solve_model(
    population: Population, outputs: Values, x: FloatArray, radius: float, spacing: float
) -> FloatArray | None:
    """Run SQP on a model, whose `outputs` cost nothing, within `radius` of `x`. Returns its end."""
    region = Region(population, x)
    if region.start is None:
        return None
    region.frame.confine(region.start, radius)
    solver, n_rounds = SQP(region, region.start, radius, spacings=[spacing]), 0
    while not solver.done:
        solver.closing, n_rounds = n_rounds >= _MODEL_ROUNDS, n_rounds + 1
        solver.advance(outputs(solver.points()))
    return solver.x
