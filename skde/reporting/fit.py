"""A fit as a report shows it: its errors, its rivals and its residuals."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.fitting.rivals import Rival, rivals
from skde.fitting.uncertainty import Uncertainty
from skde.problem.definition import Problem
from skde.problem.measurements import Measurements
from skde.results.residuals import Shapes, as_given

_MOST_LISTED, _MOST_PAIRS = 20, 4
_CORRELATED = 0.98
_PATTERN, _BEYOND_CHANCE = 0.5, 4.0  # a correlation of neighbours, and that in standard errors


class Misfit(NamedTuple):
    """One named array of the best result's residuals, and its measurements if those are known."""

    name: str
    values: FloatArray
    measured: Measurements | None


class FitView:
    """Works each thing out when it is first asked for, since a table or a plot needs none."""

    def __init__(
        self, problem: Problem, shapes: Shapes, uncertainty: Callable[[], Uncertainty | None]
    ) -> None:
        self._problem, self._shapes, self._uncertainty = problem, shapes, uncertainty

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        """That of the best result, or None if it has no residuals."""
        return self._uncertainty()

    @cached_property
    def rivals(self) -> list[Rival]:
        """They lack their parameters, which the run's table has."""
        return rivals(self.uncertainty, lambda *_: None) if self.uncertainty else []

    @cached_property
    def series(self) -> list[Misfit]:
        """Those of the best result, if they are at hand."""
        if self.uncertainty is None or self.uncertainty.residuals is None:
            return []
        given, goals = as_given(self._shapes, self.uncertainty.residuals), self._problem.goals
        named = given if isinstance(given, dict) else {"residuals": given}
        known = {(each.name, len(each)): each for each in goals.series} if goals else {}
        return [Misfit(n, r.ravel(), known.get((n, r.size))) for n, r in named.items() if r.size]

    def is_clear_of(self, label: str, bound: float) -> bool:
        """Whether the errors show that a parameter is not held by a bound, however near it is."""
        if (found := self.uncertainty) is None or label not in found.labels:
            return False
        i = found.labels.index(label)
        return bool(np.isfinite(found.errors[i]) and found.around.units.values[i] != bound)

    def on_errors(self) -> list[str]:
        """Return the lines on how well the data fix the parameters."""
        if (found := self.uncertainty) is None:
            return ["The best result has no residuals, so its errors are unknown."]
        lines, units = [caveat] if (caveat := found.caveat()) else [], found.around.units
        if found.estimate is None or not found.scatter.variance < np.inf:
            return lines
        for i in np.sort(units.places)[:_MOST_LISTED].tolist():
            start, error = f"{found.labels[i]} = {units.values[i]:.6g}", found.errors[i]
            if np.isfinite(error):
                lines.append(f"{start} ± {error:.2g}")
            else:
                lines.append(f"{start}, {'not fixed by the data' if error > 0 else 'at a limit'}")
        if (n := len(units.places) - _MOST_LISTED) > 0:
            lines.append(f"There are {n:,} more, which skde best and best_errors_ have.")
        return lines + list(map(_on_change, found.unfixed()[:_MOST_LISTED])) + _on_pairs(found)

    def on_residuals(self) -> list[str]:
        """Return the lines on how close the fit is."""
        lines = []
        for name, values, measured in self.series[:_MOST_LISTED]:
            rms = np.sqrt(np.mean(np.square(values))) if measured is None else measured.rms(values)
            line = f"{name}: {measured or f'{len(values):,} values'}, off by {rms:.3g} rms."
            if (alike := _neighbours_correlation(values, measured)) > max(
                _PATTERN, _BEYOND_CHANCE / np.sqrt(len(values))
            ):
                line += (
                    f" Neighbouring residuals are alike (correlation {alike:.2f}): the model "
                    "misses a pattern, or the noise is correlated. The errors are then too small."
                )
            lines.append(line)
        if (found := self.uncertainty) and self._problem.absolute_sigma and found.n_spare > 0:
            ratio = found.around.value / found.n_spare
            lines.append(
                f"The loss is {ratio:.3g} per degree of freedom. True sigmas give about 1."
            )
        return lines


def _on_change(change: dict[str, float]) -> str:
    (first, _), *others = change.items()
    if not others:
        return f"{first} has no effect on the residuals."
    moves = " and ".join(f"{name} by {amount:+.3g}" for name, amount in others[:_MOST_LISTED])
    return f"The fit stays the same if, for each unit that {first} rises, you move {moves}."


def _on_pairs(found: Uncertainty) -> list[str]:
    correlations = np.triu(np.nan_to_num(found.correlations), 1)
    pairs = np.argwhere(np.abs(correlations) > _CORRELATED).tolist()
    pairs.sort(key=lambda pair: -abs(correlations[*pair]))
    texts = [
        f"{found.labels[i]} and {found.labels[j]} ({correlations[i, j]:.3f})" for i, j in pairs
    ]
    more = f", and {len(texts) - _MOST_PAIRS:,} more pairs" * (len(texts) > _MOST_PAIRS)
    return [f"Strongly correlated: {', '.join(texts[:_MOST_PAIRS])}{more}."] * bool(texts)


def _neighbours_correlation(values: FloatArray, measured: Measurements | None) -> float:
    own = values if measured is None else values[np.argsort(measured.at, kind="stable")]
    return float(own[1:] @ own[:-1] / total) if (total := own @ own) > 0 else 0.0
