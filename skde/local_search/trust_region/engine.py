"""One trust-region search, which takes results in any order and proposes any number of points.

It follows DFO-LS (Cartis et al., 2019), BOBYQA (Powell, 2009) and COBYQA (Ragonneau, 2022) in
outline: each evaluation is either the best step on models of the outputs, or a point that makes
those models surer.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
import scipy

from skde._typing import BoolArray, FloatArray
from skde.local_search.solvers.stencil import Region
from skde.local_search.trust_region.ellipsoid import Ellipsoid
from skde.local_search.trust_region.model import LocalModel, Smoothness
from skde.local_search.trust_region.penalty import Penalty
from skde.local_search.trust_region.step import RowLayout, Subproblem
from skde.numerics.repair import slopes

# Doubts are variances of the slopes. With more than these, the search explores before it steps: at
# the start, at any time, and after a step that went badly.
_FIRST_DOUBT, _MOST_DOUBT, _FAIR_DOUBT = 1e3, 1e4, 10.0
_MOST_POINTS = 150  # in a model, unless the dimensions need more
_OUTLIER = 30.0  # times the typical slope: a result this steep is no longer believed
_RATES = 0.1, 0.2  # at which the region follows the curvature: with more outputs than one, or not
_STRETCHES = (1.0, 2.5, 1.0, 0.35)  # of the radius, in turn, for steps beside pending ones
_APART = 0.1  # of a step's length: how far it keeps from the pending points
_OWN_SIZE = 0.2  # of a parameter: its first step, however wide its bounds are
_FAINT = 0.003  # of the largest change in the residuals: such a first step is lengthened
_LIKELY = 2.0  # the weight of a likely curvature
_MOST_IDLE = 1  # times that the region shrinks because sure models promise no gain
_CLEAR = 20.0  # times the noise: what a step to the edge of the region must change
_MAX_ATTEMPTS = 16

# How far it explores, in radii, before its first step and later. A single value needs wide spacing
# for its curvature, while residuals need exact slopes above all.
_SPACINGS = (1.0, 1.0), (0.1, 0.2)


class Probe(NamedTuple):
    """A point to evaluate. A step also has the outputs at its `base`, and those `expected`."""

    x: FloatArray
    length: float  # in the units of the ellipsoid's radius
    base: FloatArray | None = None
    expected: FloatArray | None = None
    doubt: float = 0.0
    is_spare: bool = False  # whether it was made while others were pending


class TrustRegion:
    """Searches from `x`, whose `outputs` are known. Call `propose` and `tell` until it is `done`.

    Parameters
    ----------
    longest : float
        The longest first step, in widths of the box.
    noise : float
        By how much the residuals differ at one point. The region stays wide enough to see past it.

    Attributes
    ----------
    x, outputs : ndarray
        Where it stands. That may break the reported constraints.
    pending : dict of bytes to Probe
        By the bytes of their points.
    jacobian : ndarray of shape (n, residuals)
        The latest slopes of the residuals, per width of the box.
    closing : bool
        Whether the budget is too nearly spent for anything but reaching a feasible point.
    """

    def __init__(
        self, region: Region, x: FloatArray, outputs: FloatArray, layout: RowLayout, longest: float,
        noise: float,
    ) -> None:  # fmt: skip
        self.x, self.outputs, self.layout = x, outputs, layout
        self._noise, self._is_exact_fit = noise, layout.n_residuals > 0 and not noise
        self.pending: dict[bytes, Probe] = {}
        self.done = self.closing = False
        self.penalty = Penalty(layout, len(outputs[layout.constraints]))
        self.jacobian = np.zeros((0, layout.n_residuals))
        self._region, self.frame, self._longest = region, copy.copy(region.frame), longest
        sizes = _OWN_SIZE * np.abs(x[self.frame.columns]) / self.frame.width
        extents = np.where(sizes > 1e-14, np.minimum(sizes, longest), longest)
        self._ellipsoid = Ellipsoid(np.maximum(extents, self.frame.cells))
        self._points, self._rows, self._failed = x[None], outputs[None], np.empty((0, len(x)))
        self._errors = np.zeros(len(self.penalty.lengths))  # of the last step's constraints
        self._smoothness, self._n_fits, self._n_spare, self._n_idle = Smoothness(), 0, 0, 0
        self._most_doubt, self._has_stepped = _FIRST_DOUBT, False

    @property
    def _most_points(self) -> int:
        n = len(self.frame)
        most = min((n + 1) * (n + 2) // 2 + 2 * n + 4, max(_MOST_POINTS, 2 * n + 10))
        return min(most, 6 * n + 4) if self.layout.n_residuals else most

    @property
    def most_pending(self) -> int:
        """How many points it can make good use of at once."""
        return max(self._most_points // 2, len(self.frame) + 3)

    def add(self, points: FloatArray, rows: FloatArray) -> None:
        """Take in results for the models. Those that differ in a held coordinate are of no use."""
        alike = self.frame.reaches(self.x, points)
        self._points = np.vstack([self._points, points[alike]])
        self._rows = np.vstack([self._rows, rows[alike]])

    def hold(self, held: BoolArray) -> None:
        """Stop moving some coordinates of the frame."""
        self.done |= bool(held.all())
        if held.any() and not self.done:
            points, rows = self._points, self._rows
            self.frame.keep(~held)
            self._ellipsoid.cut(~held)
            self._points, self._rows = points[:0], rows[:0]
            self.add(points, rows)

    # Handing out

    def propose(self, rng: np.random.Generator) -> list[FloatArray]:
        """Return the next points. With some pending, it is one more, or none if none would help."""
        try:
            with np.errstate(all="ignore"):
                probes = self._spare(rng) if self.pending else self._next()
        except np.linalg.LinAlgError:  # the outputs overflow, or the region has become flat
            probes = []
        self.done |= not (probes or self.pending)
        self.pending |= {probe.x.tobytes(): probe for probe in probes}
        return [probe.x for probe in probes]

    def _next(self) -> list[Probe]:
        for _ in range(_MAX_ATTEMPTS):
            if self.frame.stepped.any():
                self.hold(self._ellipsoid.extents < 0.5 * self.frame.cells)
            if self.done or self._ellipsoid.has_vanished:
                break
            problem = self._fit()
            if not self._has_stepped and self._widen(problem):
                problem = self._fit()
            if not self.closing and (probes := self._explore(problem, self._most_doubt)):
                self._most_doubt = _MOST_DOUBT if self._has_stepped else _FIRST_DOUBT
                return probes
            self._most_doubt, self._has_stepped = _MOST_DOUBT, True
            probe = self._step(problem, problem.solve(only_feasible=self._must_retreat))
            self._learn(problem)
            if probe is not None:
                self._n_idle = 0
                return [probe]
            if probes := self._explore(self._fit(), _FAIR_DOUBT):
                return probes
            self._ellipsoid.radius *= 0.1
            self._n_idle += 1
            self.done = self._n_idle > _MOST_IDLE and not self.frame.stepped.any()
        return []

    def _widen(self, problem: Subproblem) -> bool:
        """Lengthen the first steps that changed next to nothing. Returns whether there were any."""
        model, room = problem.model, self._longest / self._ellipsoid.extents
        sizes = np.linalg.norm(model.slopes, axis=1)
        least = sizes.max() * (_FAINT if self.layout.n_residuals else _FAINT**3)
        faint = (model.doubt.diagonal() < 2) & (sizes <= least) & (room > 2)
        if faint.any():
            factors = np.minimum(room, np.fmin(10 * least / sizes, 300))
            self._ellipsoid.widen(np.where(faint, factors, 1))
        return bool(faint.any())

    @property
    def _must_retreat(self) -> bool:
        return self.closing and bool(self.layout.violation(self.outputs) > 0)

    def _spare(self, rng: np.random.Generator) -> list[Probe]:
        """Step on the latest models, or beside that step if it is pending, for the slopes there."""
        if self.done or self._ellipsoid.has_vanished or len(self.pending) >= self.most_pending:
            return []
        problem, n = self._fit(), len(self.frame)
        self._n_spare += 1
        doubt, step = problem.model.doubt, np.zeros(n)
        if np.linalg.eigvalsh(doubt)[-1] < (_MOST_DOUBT if self._has_stepped else _FIRST_DOUBT):
            self._has_stepped = True
            step = problem.solve(_STRETCHES[self._n_spare % len(_STRETCHES)])
        elif all(probe.base is None for probe in self.pending.values()):
            step = 0.5 * _direction(rng, n)
        others = self._steps_to(np.array([self.x, *(probe.x for probe in self.pending.values())]))
        length = math.sqrt(step @ step) or 1.0
        if (near := np.linalg.norm(others - step, axis=1) < 1.5 * _APART * length).any():
            taken = (others[near] - step) / (_APART * length)
            ways = np.array([_direction(rng, n) for _ in range(8)])
            step = step + _APART * length * ways[np.square(ways @ taken.T).sum(axis=1).argmin()]
        probe = self._step(problem, step, any_gain=True)
        if probe is not None and probe.base is not None and self._n_spare % 2:
            self._learn(problem)
        return [] if probe is None else [probe._replace(is_spare=True)]

    def _steps_to(self, points: FloatArray) -> FloatArray:
        return self.frame.offsets(self.x, points) @ self._ellipsoid.inverse.T

    def _step(self, problem: Subproblem, step: FloatArray, any_gain: bool = False) -> Probe | None:
        """Return the probe of a step, or None if it promises nothing or leads to a known point."""
        x = self.frame.moved(self.x, self._ellipsoid.axes @ step)
        if self.frame.stepped.any():
            x = self._made_up_for(problem, x)
        if not np.isfinite(x).all() or (admitted := self._region.admitted(x)) is None:
            return None
        x, step = admitted, self._steps_to(admitted)
        expected, length = problem.predict(step), math.sqrt(step @ step)
        if length < 1e-9 or x.tobytes() in self.pending or (self._known() == x).all(axis=1).any():
            return None
        self.penalty.reprice(self.outputs, expected, problem.multipliers)
        merit, length = self.penalty.merit(self.outputs), length * self._ellipsoid.radius
        if merit - self.penalty.merit(expected) > 1e-14 * abs(merit):
            doubt = float(np.linalg.eigvalsh(problem.model.doubt)[-1])
            return Probe(x, length, self.outputs, expected, doubt)
        return Probe(x, length) if any_gain else None

    def _made_up_for(self, problem: Subproblem, x: FloatArray) -> FloatArray:
        """Let the real coordinates make up for the rounding of the others."""
        stepped, axes = self.frame.stepped, self._ellipsoid.axes
        if stepped.all():
            return x
        step = problem.solve_within(self._steps_to(x), axes[stepped])
        moved, columns = self.frame.moved(self.x, axes @ step), self.frame.columns[stepped]
        moved[columns] = x[columns]
        return moved

    def _known(self) -> FloatArray:
        return np.vstack([self._points, self._failed])

    def _explore(self, problem: Subproblem, most_doubt: float) -> list[Probe]:
        """Return points along which the slopes are in more doubt: all at the start, later one."""
        doubt, ellipsoid = problem.model.doubt, self._ellipsoid
        variances, directions = np.linalg.eigh(doubt)
        if variances[-1] <= most_doubt:
            return []
        inverse = ellipsoid.inverse  # single coordinates go first, since they keep within bounds
        ways = np.vstack([1.001 * (inverse / np.linalg.norm(inverse, axis=0)).T, directions[:, -1]])
        spacing = _SPACINGS[self._is_exact_fit][self._has_stepped]
        offsets = spacing * np.vstack([ways, -ways]) @ ellipsoid.axes.T
        if self.frame.stepped.any():
            lone = np.sign(offsets) * self.frame.cells * np.tile(np.eye(*ways.shape), (2, 1))
            offsets = np.where(np.abs(lone) > np.abs(offsets), lone, offsets)
        points = self.frame.moved(self.x, offsets)
        if self._region.cheap is not None:
            admitted = map(self._region.admitted, points)
            points = np.array([self.x if point is None else point for point in admitted])
        steps, known = self._steps_to(points) / spacing, self._steps_to(self._known()) / spacing
        gaps = scipy.spatial.distance.cdist(steps, known).min(axis=1)
        weights = 1.0 * (gaps > 0.35 * np.linalg.norm(steps, axis=1))
        weights *= 1 + 1e-4 * (steps @ problem.quadratic(0 * steps[0], self.outputs)[1] < 0)
        least = 0.1 * most_doubt if self._region.cheap is not None else 0.0
        probes: list[Probe] = []
        for _ in range(1 if self._has_stepped else len(doubt)):
            scores = weights * np.einsum("ij,ij->i", steps @ doubt, steps)
            if not scores[best := scores.argmax()] > least:
                break
            probes.append(Probe(points[best], ellipsoid.radius))
            pull, least, weights[best] = doubt @ steps[best], most_doubt, 0.0
            doubt = doubt - np.outer(pull, pull) / (steps[best] @ pull + 1)
        return probes

    # The models

    def _nearest(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Forget far results. Returns the steps to the nearest, their lengths and changes."""
        steps, most = self._steps_to(self._points), self._most_points
        distances = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        order = np.argsort(distances, kind="stable")
        near = order[(distances[order] > 0) & (distances[order] < 1e8)][:most]
        changes = self._rows[near] - self.outputs
        if len(order) > 2 * most + 10:
            self._points, self._rows = (
                self._points[order[: 2 * most]],
                self._rows[order[: 2 * most]],
            )
        if not len(near):
            return np.zeros((1, len(self.frame))), np.ones(1), np.zeros((1, len(self.outputs)))
        return steps[near], distances[near], changes

    def _fit(self) -> Subproblem:
        self._ellipsoid.keep_within_box()
        layout, n, axes = self.layout, len(self.frame), self._ellipsoid.axes
        (steps, distances, changes), n_pooled = self._nearest(), 1 + layout.n_residuals
        sizes = np.linalg.norm(changes[:, :n_pooled], axis=1) / (distances * (1 + distances))
        nearest = np.sort(sizes[: 2 * n + 2])
        typical = nearest[len(nearest) // 2] or nearest[-1] or 1.0
        distrust = np.minimum(sizes / (_OUTLIER * typical), 1e20) ** 4
        forms = self._forms(axes)
        model = LocalModel(steps, changes, self._smoothness, distrust, forms)
        self._n_fits += 1
        turn = self._n_fits % (2 if self._is_exact_fit else 4)  # the last two vary the noise
        if len(steps) > n + 3 and (varied := model.smoothness.varied(turn)) != model.smoothness:
            other = LocalModel(steps, changes, varied, distrust, forms)
            model = other if other.is_likelier_than(model, n_pooled) else model
        self._smoothness = model.smoothness
        self.jacobian = self._ellipsoid.inverse.T @ model.slopes[:, layout.residuals]
        lengths = self._ellipsoid.lengths(model.slopes[:, layout.constraints])
        self.penalty.lengths = np.where(lengths > 0, lengths, 1.0)
        margins = np.minimum(1e-11 * lengths + self._errors, self._region.equality_tol / 2)
        return Subproblem(model, layout, self.outputs, *self._hard_limits(axes), margins)

    def _forms(self, axes: FloatArray) -> FloatArray:
        """Return the likely curvatures of a value: the same all round, or along one coordinate."""
        if self.layout.n_residuals:
            return np.empty((0, *axes.shape))
        ways = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        return _LIKELY * np.array([np.eye(len(axes)), *(ways[:, None] * ways[:, :, None])])

    def _hard_limits(self, axes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the bounds, and the tangents of the cheap constraints."""
        room = self.frame.room(self.x)
        rows, limits = [axes, -axes], [room[1], -room[0]]
        if self._region.cheap is not None:
            values, normals = slopes(self._region.cheap, self.frame, self.x)
            rows, limits = [*rows, normals @ axes], [*limits, -values]
        return np.vstack(rows), np.maximum(np.concatenate(limits), 0)

    def _learn(self, problem: Subproblem) -> None:
        """Fit the region's shape to the curvature."""
        layout, here = self.layout, np.zeros(len(self.frame))
        if layout.n_residuals:
            jacobian = problem.model.slopes[:, layout.residuals]
            if self._noise:
                return self._ellipsoid.reach(jacobian @ jacobian.T, _CLEAR * self._noise)
            return self._ellipsoid.follow(jacobian @ jacobian.T, _RATES[0])
        curvature, slope, normals = problem.quadratic(here, self.outputs)
        bends, axes = np.linalg.eigh(curvature)
        bends = np.abs(bends) + np.linalg.norm(slope) * bool(len(normals))
        return self._ellipsoid.follow((axes * bends) @ axes.T, _RATES[not len(normals)])

    # Taking in

    def tell(self, x: FloatArray, outputs: FloatArray | None) -> None:
        """Take in the outputs of a pending point, or None if it has failed."""
        probe, ellipsoid = self.pending.pop(x.tobytes()), self._ellipsoid
        if outputs is None:
            self._failed = np.vstack([self._failed[-2 * len(x) - 4 :], x])
            if not probe.is_spare or not self.pending:
                shrunk = (0.7 if probe.base is None else 0.4) * probe.length
                ellipsoid.radius = min(ellipsoid.radius, shrunk)
            return
        self._points, self._rows = np.vstack([self._points, x]), np.vstack([self._rows, outputs])
        merit = self.penalty.merit
        if probe.base is not None and probe.expected is not None:
            self._errors = np.abs(outputs - probe.expected)[self.layout.constraints]
            promised = merit(probe.base) - merit(probe.expected)
            gained = merit(probe.base) - merit(outputs)
            self._resize(probe, gained / promised if promised > 0 else float(gained > 0))
        trusted = probe.base is not None or not len(self._errors)
        if trusted and merit(outputs) < merit(self.outputs):
            self.x, self.outputs = x, outputs

    def _resize(self, probe: Probe, ratio: float) -> None:
        """Adapt the radius to the share of its promised gain that a step has kept."""
        radius = self._ellipsoid.radius
        if ratio > 0.7:
            radius = min(max(0.5 * radius, (4 if abs(ratio - 1) < 0.05 else 2) * probe.length), 1e9)
        elif ratio > 0.1:
            radius = max(0.5 * radius, probe.length)
        elif probe.base is self.outputs or not self.pending:  # or else the search has moved on
            self._most_doubt = _FAIR_DOUBT
            shrunk = (0.8 if probe.doubt > _FAIR_DOUBT else 0.5) * probe.length
            radius = max(0.25 * radius, min(shrunk, radius))
        self._ellipsoid.radius = radius


def _direction(rng: np.random.Generator, n: int) -> FloatArray:
    way = rng.standard_normal(n)
    return way / math.sqrt(way @ way)
