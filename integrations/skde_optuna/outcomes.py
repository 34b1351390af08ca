"""What a finished trial is worth: its value, or an estimate if it was pruned, and its violation."""

import math
import statistics
from collections import deque

from optuna.trial import FrozenTrial, TrialState

from skde.hosted import Value

# Optuna's own key: a list from constraints_func, or "constraints:name" from Trial.set_constraint.
CONSTRAINTS = "constraints"
_N_CURVES = 100


class Outcomes:
    """Values trials, to be minimized. `signs` has -1 for each objective that is maximized."""

    def __init__(self, *signs: float) -> None:
        self._signs, self._sign = signs, signs[0]
        self._finished: deque[FrozenTrial] = deque(maxlen=_N_CURVES)  # feasible, finite, recent
        self._any_infeasible = False

    def see(self, trial: FrozenTrial) -> None:
        """Take in a complete trial, from which pruned ones are estimated."""
        if self.of(trial)[1] > 0:
            self._any_infeasible = True
        elif len(self._signs) == 1 and math.isfinite(self._final(trial)):
            self._finished.append(trial)

    def of(self, trial: FrozenTrial) -> tuple[Value, float]:
        """Return a finished trial's value, NaN for a failure, and its violation."""
        violation = sum(max(value, 0.0) for value in _constraints(trial))
        if len(self._signs) > 1:  # Optuna takes no reports then, so a pruned trial has no value
            if trial.state != TrialState.COMPLETE:
                return math.nan, violation
            return [
                s * value for s, value in zip(self._signs, trial.values, strict=True)
            ], violation
        if trial.state == TrialState.COMPLETE:
            return self._final(trial), violation
        # Constraints are often set last. An unchecked trial must not pass as the only good one.
        doubtful = self._any_infeasible and not self._finished and not _constraints(trial)
        if trial.state != TrialState.PRUNED or trial.last_step is None or doubtful:
            return math.nan, violation
        return self._estimate(trial, trial.last_step), violation

    def _final(self, trial: FrozenTrial) -> float:
        return math.nan if trial.value is None else self._sign * trial.value

    def _estimate(self, trial: FrozenTrial, step: int) -> float:
        """Carry the last report forward as complete trials went on from the same step.

        The estimate is no better than the median of those that were ahead there, so a pruned trial
        never leads, even where early reports look better than final values.
        """
        value = self._sign * trial.intermediate_values[step]
        if not (self._finished and math.isfinite(value)):
            return value if math.isfinite(value) else math.nan
        curves = [
            (self._sign * then, self._final(other))
            for other in self._finished
            if math.isfinite(then := other.intermediate_values.get(step, math.nan))
        ]
        gain = statistics.median(final - then for then, final in curves) if curves else 0.0
        ahead = [final for then, final in curves if then <= value]
        return max(value + gain, statistics.median(ahead or map(self._final, self._finished)))


def _constraints(trial: FrozenTrial) -> list[float]:
    attributes = trial.system_attrs
    named = [value for key, value in attributes.items() if key.startswith(f"{CONSTRAINTS}:")]
    return [*(attributes.get(CONSTRAINTS) or ()), *named]
