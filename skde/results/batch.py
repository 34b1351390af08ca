"""Results as arrays, with a row per trial."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skde._typing import BoolArray, FloatArray


@dataclass(slots=True, eq=False)
class Results:
    """Checked results. A field that none of them has is None.

    Attributes
    ----------
    values : ndarray of shape (n,), or (n, k) with several objectives
        As the user gave them.
    started, finished : ndarray of shape (n,), or float
        Seconds since the epoch. One float stands for one call that evaluated them all.
    violations : ndarray of shape (n,)
        The sum of `told_violations` and of what the constraints and equalities miss by.
    vectors : dict of str to ndarray of shape (n, m)
        Any of `VECTORS`, with columns in the order of the run's `ResultFields`, and what is kept
        of the ``"residuals"``.
    cost : ndarray of shape (n,)
        As the objective reported it, and NaN where it did not. See `costs`.
    notes : list of dict
        Any of ``info``, ``status``, ``worker`` and ``error``, for each trial.
    whole_residuals : list of (ndarray or None)
        Where only a sketch is kept, each trial's residuals, until it is told.
    """

    values: FloatArray
    started: Any = None
    finished: Any = None
    violations: FloatArray | None = None
    told_violations: FloatArray | None = None
    vectors: dict[str, FloatArray] | None = None
    cost: FloatArray | None = None
    notes: list[Mapping[str, Any]] | None = None
    whole_residuals: list[Any] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Results":
        """Return the rows that a slice or an array of indices picks."""

        def pick(field: Any) -> Any:
            if type(field) is list and type(rows) is not slice:
                return [field[i] for i in rows]
            return field if field is None or type(field) is float else field[rows]

        notes, whole = pick(self.notes), pick(self.whole_residuals)
        arrays = self.values, self.started, self.finished, self.violations, self.told_violations
        values, started, finished, violations, told = map(pick, arrays)
        vectors = self.vectors and {kind: matrix[rows] for kind, matrix in self.vectors.items()}
        shared_call = type(self.started) is float  # a part must not bear the whole call's time
        cost = pick(self.costs() if shared_call else self.cost)
        return Results(values, started, finished, violations, told, vectors, cost, notes, whole)

    def costs(self) -> FloatArray:
        """Return the reported costs, or else each trial's share of the seconds, or else NaN."""
        seconds = np.full(len(self), math.nan)
        if self.started is not None:
            sharing = len(self) if type(self.started) is float else 1
            seconds[:] = np.subtract(self.finished, self.started) / sharing
        return seconds if self.cost is None else np.where(np.isnan(self.cost), seconds, self.cost)

    def annotate(self, notes: Sequence[Mapping[str, Any]]) -> None:
        """Add to each trial's notes."""
        own = self.notes or [{}] * len(self)
        self.notes = [{**old, **new} for old, new in zip(own, notes, strict=True)]

    def has_failed(self, signs: FloatArray) -> bool:
        """Whether the first result counts as failed."""
        return bool(failed(self.values, self.violations, signs)[0])

    def add_violations(self, amounts: Any) -> None:
        """Add to each trial's violation."""
        own = np.zeros(len(self)) if self.violations is None else np.maximum(self.violations, 0)
        self.violations = own + amounts

    @staticmethod
    def join(parts: Sequence["Results"]) -> "Results":
        """Return several as one."""
        if len(parts) == 1:
            return parts[0]
        joined = Results(np.concatenate([part.values for part in parts]))
        sizes = [len(part.values) for part in parts]
        joined.violations = stack([part.violations for part in parts], sizes, 0.0)
        joined.told_violations = stack([part.told_violations for part in parts], sizes, 0.0)
        if kinds := dict.fromkeys(kind for part in parts for kind in part.vectors or ()):
            joined.vectors = {
                kind: stack([(part.vectors or {}).get(kind) for part in parts], sizes, math.nan)
                for kind in kinds
            }
        started, finished = [part.started for part in parts], [part.finished for part in parts]
        joined.started = stack(started, sizes, math.nan)
        joined.finished = stack(finished, sizes, math.nan)
        joined.cost = stack([part.cost for part in parts], sizes, math.nan)
        if joined.started is not None:
            sharing = [
                n if type(time) is float else 1 for time, n in zip(started, sizes, strict=True)
            ]
            seconds = (joined.finished - joined.started) / np.repeat(sharing, sizes)
            reported = seconds if joined.cost is None else joined.cost
            joined.cost = np.where(np.isnan(reported), seconds, reported)
        if any(part.notes for part in parts):
            joined.notes = [note for part in parts for note in part.notes or [{}] * len(part)]
        if any(part.whole_residuals for part in parts):
            each = (part.whole_residuals or [None] * len(part) for part in parts)
            joined.whole_residuals = [row for rows in each for row in rows]
        return joined


def stack(fields: list[Any], sizes: list[int], missing: Any) -> Any:
    """Join one field of several groups of rows. In some it may be None or a single number."""
    kinds = set(map(type, fields))
    if kinds == {type(None)}:
        return None
    if np.ndarray not in kinds:
        return np.repeat([missing if field is None else field for field in fields], sizes)
    if len(kinds) > 1:
        shape = next(np.shape(field)[1:] for field in fields if np.ndim(field))
        fields = [
            field if np.ndim(field) else np.full((n, *shape), missing if field is None else field)
            for field, n in zip(fields, sizes, strict=True)
        ]
    return np.concatenate(fields)


def failed(values: FloatArray, violations: FloatArray | None, signs: FloatArray) -> BoolArray:
    """Return which results count as failed, wherever they came from.

    A result has failed if a value is NaN, `inf` when minimizing or `-inf` when maximizing, or if
    its violation is NaN or `inf`. `operators.selection.fitness_of` is the same rule in a kernel.
    """
    if violations is None and values.size == 1:  # far quicker without NumPy's reductions
        return np.array([not values.item() * signs.item() < math.inf])
    sound: Any = (values.reshape(-1, len(signs)) * signs < math.inf).all(axis=1)
    return ~sound if violations is None else ~(sound & (violations < math.inf))
