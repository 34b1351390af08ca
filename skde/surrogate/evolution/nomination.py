"""The point that a noisy search believes best: the optimum of a regression on all that fits it."""

import math

import numpy as np

from skde._typing import FloatArray
from skde.core import Population
from skde.core.noise.repeats import Repeats
from skde.core.noise.samples import Point
from skde.local_search.solvers.sqp import solve_model
from skde.numerics.blas import one_thread
from skde.numerics.outputs import as_inequalities
from skde.numerics.regression import least_within, n_terms
from skde.surrogate.evolution.archive import Regression
from skde.surrogate.evolution.distribution import TrialDistribution
from skde.surrogate.evolution.proposer import Evolution

_GROWTH, _MISFIT = 1.8, 1.4  # a fit takes in more results, until its residuals grow by this much
_MOST_CELLS, _LAST_CELLS = 20_000, 600_000  # results times terms: on the way, and in the end
_RECENT = 60  # results
_STIFFNESS = 2.0  # the least curvature, in standard errors of the slope
_MARGIN = 2.0  # standard errors, by which a constraint is to be met


class ModelRepeats(Repeats):
    """Nominates the regression's optimum, which other points must clearly beat."""

    race_length, last_race_length, trust = 0.0, 0.4, 2.5

    def __init__(self, population: Population, evolution: Evolution) -> None:
        super().__init__(population)
        self._evolution = evolution

    def nominate(
        self, population: Population, last: bool, refused: Point | None
    ) -> FloatArray | None:
        self._evolution.read_known(population)
        archive, distribution = self._evolution.archive, self._evolution.distribution
        if distribution is None:  # a nominee that no model backs is easier to beat
            self.trust = Repeats.trust
            return super().nominate(population, last, refused)
        self.trust = ModelRepeats.trust
        # The model knows nothing of failures, or of violations that were told as one number.
        if refused is not None and (not refused.rows or refused.level[1] > 0):
            return self._safe_centre(distribution)
        if not (last or archive.is_plain(_RECENT)):
            return self._safe_centre(distribution)
        with one_thread():
            model = self._widest_model(distribution, _LAST_CELLS if last else _MOST_CELLS)
            if model is None:
                return None
            x = self._optimum(population, model, self._corrections(population, model, refused))
        return super().nominate(population, last, refused) if x is None else x

    def _safe_centre(self, distribution: TrialDistribution) -> FloatArray:
        """Return the centre of the better recent results, which is clear of failures."""
        archive, centre = self._evolution.archive, distribution.centre.copy()
        better = archive.points(_RECENT)[archive.order(_RECENT)[: _RECENT // 4]]
        if len(better):
            centre[distribution.ordered] = better[:, distribution.ordered].mean(axis=0)
        return archive.to_box(centre)

    def _widest_model(self, distribution: TrialDistribution, most_cells: int) -> Regression | None:
        """Fit ever more of the nearest results, for as long as a quadratic describes them."""
        archive, d = self._evolution.archive, len(distribution.ordered)
        terms = n_terms(d) + distribution.n_flags
        rows = archive.nearest(distribution, len(archive))[0][: max(most_cells // terms, 3 * terms)]
        if len(rows) < d + distribution.n_flags + 4:
            return None
        n = min(max(2 * terms, 40), len(rows))
        best = archive.model(distribution, rows[:n], np.ones(n), robust=True)
        noise, noisy = best.fit.deviations, np.delete(self.samples.deviation(), 1) > 0
        # The value is judged, unless it is exact and a constraint is not.
        judged = np.argmax(noisy) if len(noisy) == len(noise) else 0
        while n < len(rows):
            n = min(int(_GROWTH * n), len(rows))
            model = archive.model(distribution, rows[:n], np.ones(n), robust=True)
            if model.fit.deviations[judged] > _MISFIT * noise[judged]:
                break
            found = model.fit.deviations
            best, noise = model, np.minimum(noise, found) if n > 8 * terms else (noise + found) / 2
        return best

    def _optimum(
        self, population: Population, model: Regression, corrections: FloatArray
    ) -> FloatArray | None:
        """Return the model's lowest feasible point, no further out than its slopes are sure of."""
        archive, fit, frame = self._evolution.archive, model.fit, model.frame
        slope, (bends, axes) = fit.slopes()[0], np.linalg.eigh(fit.curvatures()[0])
        reach = model.reach(axes)
        stiffness = _STIFFNESS * fit.slope_uncertainties(axes) * fit.deviations[0] / reach
        curvature = (axes * np.hypot(bends.clip(0), stiffness)) @ axes.T
        radius = max(1.5 * math.sqrt(fit.n_dims), math.hypot(*reach))
        point = model.locate(z := least_within(slope, curvature, radius))
        inside = np.allclose(model.inputs(point[None])[0, : fit.n_dims], z, atol=1e-3)
        if inside and len(fit.deviations) == 1 and population.constraints is None:
            return archive.to_box(point)
        n_equalities, tolerance = int(archive.merit.is_equality.sum()), population.equality_tol

        def outputs(x: FloatArray) -> FloatArray:
            inputs = model.inputs(archive.to_cube(x))
            z, constraints = inputs[:, : fit.n_dims], fit.predict(inputs)[:, 1:] + corrections
            value = ((slope + 0.5 * z @ curvature) * z).sum(axis=1)
            rows = np.column_stack([value, (z * z).sum(axis=1) - 4 * radius**2, constraints])
            return as_inequalities(rows, n_equalities, tolerance / 2)

        centre = archive.to_box(frame.centre)
        return solve_model(population, outputs, centre, 2 * radius * frame.step, 1e-6 * frame.step)

    def _corrections(
        self, population: Population, model: Regression, refused: Point | None
    ) -> FloatArray:
        """Return what to add to the constraints' models: a margin, and their latest mistake."""
        archive, fit, samples = self._evolution.archive, model.fit, self.samples
        noise, residual = samples.deviation()[2:], fit.deviations[1:]
        if not len(residual) or len(noise) != len(residual):
            return np.zeros(len(residual))
        n_measured = math.sqrt(min(population.budget, 2 * population.n_asked))
        unsure = fit.uncertainty(model.inputs(model.frame.centre[None])[0]) * residual
        # The repeats may have been made where the noise is larger than here.
        margins = _MARGIN * np.hypot(unsure, np.minimum(noise, residual) / math.sqrt(n_measured))
        mistakes = np.zeros(len(residual))
        if refused is not None:
            expected = model.predict(archive.snap(archive.to_cube(refused.x[None])))[0, 1:]
            known = noise == 0
            mistakes = np.where(known, refused.level[2:] - expected, 0.0)
            margins = np.where(known, 0.5 * np.abs(mistakes), margins)
        slack = 1e-7 * np.hypot.reduce(np.abs(fit.slopes()[1:]), axis=1)  # for the solver
        return mistakes + np.where(archive.merit.is_equality, 0.0, margins + slack)
