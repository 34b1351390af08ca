"""Sequential quadratic programming in a trust region, on finite differences.

It pauses at every round of probes and can be pickled, which SciPy's solvers cannot. It also
survives probes that fail, outputs with few digits, and discrete coordinates.
"""

from collections.abc import Callable, Sequence

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.local_search.solvers.sqp_model import Model
from skde.local_search.solvers.stencil import Region, Stencil
from skde.numerics.quadratic import Step
from skde.numerics.repair import slopes

# Lengths are in widths of the box. Differences start short and one-sided. Where those show
# nothing or mislead, they turn wide and central, and then narrow for as long as that pays.
_SPACINGS = (1e-7, 3e-2, 4e-3, 5e-4, 6e-5, 8e-6)
_LEAST_RADIUS, _SUSPECT_RADIUS = 1e-8, 1e-3
_MAX_CORRECTIONS, _MAX_RETREATS, _MAX_STEPS = 3, 6, 200
_LEAP, _MAX_LEAPS = 2.5, 2  # times the radius, over a place where the objective fails


class SQP:
    """Evaluate `points` and pass their outputs to `advance`, until `done`.

    Outputs are rows as `Outputs` makes them. The coordinates in `held` stay as they start.

    Attributes
    ----------
    x : ndarray of shape (D,)
        Where the search stands, which on its way may break the reported constraints.
    path : list of float
        After each step, the value plus the price of the violations; infinite if far from feasible.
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
        self._spacings = spacings
        self._region, self._frame = region, region.frame
        self.x, self.done = x, False
        self.path: list[float] = []
        self._free = np.ones(len(self._frame), bool) if held is None else ~held
        self._radius, self._cell_radius = radius, max(radius, self._frame.cells.max())
        self._level = self._n_steps = self._n_retreats = 0
        self.n_blocked = self._n_leaps = 0
        self._blocked_step: Step | None = None
        self._try(x[None], self._begin)

    def _try(self, points: FloatArray, then: Callable[[FloatArray], None]) -> None:
        self.points, self._then = points, then

    def advance(self, outputs: FloatArray, hurry: bool = False) -> None:
        """Go on to the next `points`. In a `hurry`, only make for the feasible region."""
        self._hurry = hurry
        with np.errstate(all="ignore"):
            self._then(outputs)

    def _with_cheap(self, x: FloatArray, outputs: FloatArray) -> FloatArray:
        cheap = self._region.cheap
        return outputs if cheap is None else np.append(outputs, cheap(x[None]))

    def _begin(self, outputs: FloatArray) -> None:
        self._n_paid = outputs.shape[1]
        self._model = Model(
            self._frame, self._with_cheap(self.x, outputs[0]), self._region.equality_tol
        )
        self.done = self._hurry or bool(np.isnan(self._model.outputs).any())
        if not self.done:
            self._differences()

    # Slopes

    def _movable(self) -> BoolArray:
        return self._free & (self._frame.cells <= self._cell_radius)

    def _differences(self) -> None:
        if self._hurry or not self._movable().any():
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
        if self._level:  # these differences are lost in the rounding, unlike the last ones
            rows[flat] = old[flat]
        if cheap is not None:
            rows = np.vstack([rows, slopes(cheap, self._frame, self.x)[1]])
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
        frame = self._frame
        radii = np.where(frame.stepped, cell_radius * (frame.cells <= cell_radius), radius)
        return frame.room(self.x).clip(-radii * self._free, radii * self._free)

    def _plan(self, stretch: float = 1.0) -> None:
        model, box = self._model, self._box(stretch * self._radius, self._cell_radius)
        step = model.plan(self.x, box, model.outputs[1:])
        if step.multipliers is not None:
            model.reprice(step.multipliers)
        # A step that cannot reach the feasible region is judged by how near it comes.
        self._measure = model.distance if step.multipliers is None else model.merit
        self._start = self._measure(model.outputs)
        self._promise = self._start - self._measure(model.predict(step.move))
        self._step, self._n_corrections, self._miss = step, 0, np.inf
        self._found: tuple[float, FloatArray, FloatArray] | None = None
        length = float(np.abs(step.move).max())
        least = 1e-3 * self._start if step.multipliers is None else 0.0
        if self._promise > least and length > _LEAST_RADIUS:
            self._first_length = self._first_length or length
            self._try_step(step.move)
        elif self._cell_radius and step.move[self._frame.stepped].any():
            self._cell_radius = 0.0
            self._plan()
        else:
            self._stall(misled=self._first_length > _SUSPECT_RADIUS)

    def _try_step(self, move: FloatArray) -> None:
        point = self._region.admitted(self._frame.moved(self.x, move))
        if point is None:
            self._conclude()
        else:
            self._try(point[None], self._judge)

    def _judge(self, outputs: FloatArray) -> None:
        """Keep the best end of this step, and correct it while constraints bend away from it."""
        model, point = self._model, self.points[0]
        found = self._with_cheap(point, outputs[0])
        if found.shape != model.outputs.shape or np.isnan(found).any():
            return self._conclude() if self._found or self._n_corrections else self._leap()
        gain = self._start - self._measure(found)
        if gain > (0.0 if self._found is None else self._found[0]):
            self._found = gain, point, found
        miss, move = model.distance(found), self._frame.offsets(self.x, point)
        correctable = self._step.multipliers is not None and not self._frame.stepped.all()
        worthwhile = gain < 0.75 * self._promise and 0 < miss < 0.5 * self._miss
        if correctable and worthwhile and self._n_corrections < _MAX_CORRECTIONS:
            self._n_corrections, self._miss = self._n_corrections + 1, miss
            box = self._box(1.5 * self._radius, 0.0)
            box[:, self._frame.stepped] = move[self._frame.stepped]
            step = model.plan(self.x, box, found[1:] - model.slopes[1:] @ move)
            if step.multipliers is not None:
                return self._try_step(step.move)
        return self._conclude()

    def _leap(self) -> None:
        """A step that failed says nothing against the model, so try longer ones before shorter."""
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
        frame, model, planned = self._frame, self._model, np.abs(self._step.move)
        length, cell_length = (
            planned[own].max(initial=0) for own in (~frame.stepped, frame.stepped)
        )
        if self._found is None:
            if cell_length:
                self._cell_radius = 0.5 * min(cell_length, self._cell_radius)
            else:
                self._radius = 0.25 * length
            if self._hurry or self._radius < 0.01 * self._spacings[self._level]:
                return self._stall(misled=self._first_length > _SUSPECT_RADIUS)
            return self._plan()
        gain, point, outputs = self._found
        model.move(Step(frame.offsets(self.x, point), self._step.multipliers), outputs)
        self.x, self._n_steps = point, self._n_steps + 1
        if gain > 0.5 * self._promise:
            self._radius = min(max(self._radius, 3 * length), 1.0)
            self._cell_radius = max(self._cell_radius, 2 * cell_length)
        elif gain < 0.1 * self._promise and length:
            self._radius = 0.5 * length
        if not cell_length and self._step.multipliers is not None and len(self.path) > 1:
            self._cell_radius = 0.0  # the discrete coordinates have settled
        self.path.append(np.inf if self._step.multipliers is None else model.merit(outputs))
        return self._differences() if len(self.path) < _MAX_STEPS else self._retreat()

    # The end

    def _stall(self, misled: bool) -> None:
        """Try another spacing if this one `misled` or is wide and still paid, or else finish."""
        again = misled if self._level == 0 else self._n_steps > 0 or self._level == 1
        if again and self._level + 1 < len(self._spacings) and not self._frame.stepped.all():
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
                point = self._region.admitted(self._frame.moved(self.x, move))
        self.done, self._n_retreats = point is None, self._n_retreats + 1
        if point is not None:
            self._try(point[None], self._judge_retreat)

    def _judge_retreat(self, outputs: FloatArray) -> None:
        found = self._with_cheap(self.points[0], outputs[0])
        if found.shape == self._model.outputs.shape and not np.isnan(found).any():
            self.x, self._model.outputs = self.points[0], found
        self._retreat()
