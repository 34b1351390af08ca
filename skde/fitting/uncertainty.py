"""The errors of a fit's answer. They depend on the problem and the results, and on nothing else."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from skde._typing import FloatArray
from skde.fitting.neighbourhood import MAX_PARAMETERS, SHOWN, Estimate, Neighbourhood
from skde.fitting.sample import Sample
from skde.fitting.scatter import Scatter
from skde.numerics.blas import one_thread
from skde.problem.answer import Answer
from skde.problem.definition import Problem
from skde.results import ResultFields
from skde.results.trials import Trials

_SAME_SLOPES = 1e-2  # of the parameters' sizes: a point this near the best may stand in for it
_MOST_STAND_INS = 6


class Uncertainty:
    """What the slopes at the best result say. The sample must have a best.

    A robust loss also needs all of that result's `residuals`.

    Attributes
    ----------
    around : Neighbourhood
        That of the best result.
    source : Neighbourhood
        The same, or that of a result beside it whose slopes are known better.
    estimate : Estimate or None
        None if the slopes are not known well enough.
    labels : list of str
        The parameters, with one for each element of an array.
    """

    def __init__(self, sample: Sample, residuals: FloatArray | None = None) -> None:
        assert sample.best is not None
        self.sample, self.around = sample, Neighbourhood(sample, sample.best)
        self.labels, self.residuals = self.around.units.labels, residuals
        known = (each for each in self._near_the_best() if each.best and each.best.doubt <= SHOWN)
        self.source = next(known, self.around)
        found = self.source.best
        self.estimate: Estimate | None = found if found and found.doubt <= SHOWN else None

    @classmethod
    def of(
        cls,
        problem: Problem,
        fields: ResultFields,
        trials: Trials,
        answer: Answer,
        whole_residuals: Callable[[int], FloatArray | None],
    ) -> "Uncertainty | None":
        """Return that of a run's answer, or None if it has no residuals.

        `whole_residuals` gives those of a trial's id, where the table has only a sketch.
        """
        if fields.shapes is None:
            return None
        if (sample := Sample(problem, fields, trials, answer.ids or [])).best is None:
            return None
        own = trials.results[
            np.flatnonzero(trials.ids == (best_id := int(sample.ids[sample.best])))
        ]
        with one_thread(), np.errstate(all="ignore"):
            return cls(sample, fields.all_residuals(own, whole_residuals(best_id)))

    def _near_the_best(self) -> Iterator[Neighbourhood]:
        """The search may have taken a last small step away from the points that show the slopes."""
        yield (around := self.around)
        rows = around.others[np.argsort(self.sample.ids[around.others], kind="stable")]
        values = np.where(self.sample.violations[rows] > 0, np.inf, self.sample.values[rows])
        leaders = rows[values < np.append(np.inf, np.minimum.accumulate(values)[:-1])][::-1]
        distances = np.abs(around.steps(leaders) / around.sizes).max(axis=1, initial=0)
        as_good = self.sample.values[leaders] <= around.value + around.variance
        last, n_tried = 1e-6, 0
        for row, distance, is_as_good in zip(leaders, distances, as_good, strict=True):
            if distance > 1.5 * last and (is_as_good or distance < _SAME_SLOPES):
                yield Neighbourhood(self.sample, int(row))
                if (n_tried := n_tried + 1) == _MOST_STAND_INS:
                    return
                last = distance

    @cached_property
    def n_spare(self) -> int:
        """How many more residuals there are than parameters that they fix."""
        found = self.estimate
        n_fixed = len(self.around.frame) if found is None else found.directions.root.shape[1]
        return self.sample.n_residuals - n_fixed

    @cached_property
    def scatter(self) -> Scatter:
        """That of the residuals: known with `absolute_sigma`, or else as the best shows it.

        It is NaN if a robust loss, or the residuals that it needs, are not at hand.
        """
        sample, loss, is_known = (
            self.sample,
            self.sample.problem.loss,
            self.sample.problem.absolute_sigma,
        )
        if loss.name == "linear":
            shown = self.around.value / self.n_spare if self.n_spare > 0 else np.inf
            return Scatter(*[1.0 if is_known else shown] * 2)
        if self.residuals is None or loss.rho == "callable":
            return Scatter(np.nan, np.nan)
        weights, n_fixed = sample.weights(self.residuals), sample.n_residuals - self.n_spare
        return Scatter.of_robust(loss, self.residuals, weights, n_fixed, is_known)

    @cached_property
    def _scaled(self) -> tuple[FloatArray, FloatArray]:
        """The errors, and rows of length 1 whose products are the correlations."""
        errors = np.full(len(self.labels), np.nan)
        if (found := self.estimate) is None:
            return errors, errors[:, None]
        units, directions = self.source.units, found.directions
        root = directions.root * (found.reach * units.rates)[:, None]
        lengths = np.hypot.reduce(np.abs(root), axis=1, initial=0.0)
        rows = np.full((len(errors), max(root.shape[1], 1)), np.nan)
        with np.errstate(all="ignore"):
            own = np.where(lengths > 0, lengths * np.sqrt(self.scatter.variance), np.nan)
            errors[units.places] = np.where(directions.unfixed, np.inf, own)
            rows[units.places, : root.shape[1]] = root / lengths[:, None]
        rows[~np.isfinite(errors)] = np.nan
        return errors, rows

    @property
    def errors(self) -> FloatArray:
        """The standard error of each label."""
        return self._scaled[0]

    @property
    def correlations(self) -> FloatArray:
        """Those between the labels. They are NaN where an error is not finite."""
        return self._scaled[1] @ self._scaled[1].T

    @property
    def covariance(self) -> FloatArray:
        """That of the labels, with the squared errors on its diagonal."""
        with np.errstate(all="ignore"):
            covariance = self.correlations * np.outer(self.errors, self.errors)
            np.fill_diagonal(covariance, np.square(self.errors))
        return covariance

    def shaped_errors(self) -> Any:
        """Return the errors in the form of the parameters."""
        return self.around.units.shaped(self.errors)

    def unfixed(self) -> list[dict[str, float]]:
        """Return the changes that leave the residuals as they are, each of few parameters."""
        if (found := self.estimate) is None or not found.directions.flat.any():
            return []
        directions, units = found.directions, self.source.units
        flat = (directions.axes[:, directions.flat] * directions.unfixed[:, None]).T
        leading = np.sort(scipy.linalg.qr(flat, mode="r", pivoting=True)[1][: len(flat)])
        changes = []
        for row in np.linalg.lstsq(flat[:, leading], flat, rcond=None)[0]:
            moving = np.flatnonzero(np.abs(row) > 1e-3 * np.abs(row).max())
            amounts = (row * found.reach * units.rates)[moving]
            labels = [self.labels[place] for place in units.places[moving]]
            changes.append(dict(zip(labels, (amounts / amounts[:1]).tolist(), strict=True)))
        return [change for change in changes if change]

    def caveat(self) -> str | None:
        """Return why the errors are unknown, or are not to be trusted. None if all is well."""
        n, found, around = len(self.around.frame), self.estimate, self.around
        if n > MAX_PARAMETERS:
            return f"Errors are given for {MAX_PARAMETERS} continuous parameters at most, not {n}."
        if self.sample.violations[around.row] > 0:
            return "No result is feasible yet, so the errors mean little."
        if found is None:
            return (
                "The errors are unknown: the results near the best do not show its slopes. The "
                "last evaluations of max_evals measure them, once the fit has stopped improving, "
                "and if the residuals change smoothly."
            ) * bool(n) or None
        if np.isnan(self.scatter.variance):
            lost = "the best result's residuals" if self.residuals is None else "the loss function"
            return f"The errors are unknown, since the journal lacks {lost}."
        if self.scatter.variance == np.inf and self.n_spare > 0:
            return (
                "The errors are unknown: the loss takes most residuals for outliers. Raise f_scale."
            )
        if self.scatter.variance == np.inf:
            return (
                f"{self.sample.n_residuals} residuals are too few to show their own variance. If "
                "they are divided by known errors, set absolute_sigma."
            )
        if not found.has_converged(gain := self.scatter.rise):
            return (
                f"The fit has not converged: the slopes promise a loss that is lower by "
                f"{found.gains[0]:.2g}, and {gain:.2g} is one standard error. Raise max_evals."
            )
        return None
