"""Trials as algorithms see them: bred together, and met again with their outcomes."""

from enum import Enum, auto
from typing import Any, TypeAlias

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.numerics.outputs import output_rows
from skde.operators.selection import AFTER, BEFORE, GAIN, VIOLATION, WON, WORST
from skde.results import ResultFields, Results
from skde.results.residuals import MOST_KEPT, size_of


class Kind(Enum):
    """Where trials come from."""

    BRED = auto()  # by mutation and crossover: its results make up the generations
    PROBE = auto()  # from a sequential part, such as a line search
    DESIGN = auto()  # the starting points
    FILLER = auto()  # random points, dropped as soon as there is a population to breed from
    SPARE = auto()  # any other trials outside of the generations
    REPEAT = auto()  # a point that a noisy run evaluates to judge it better
    GIVEN = auto()  # by the user


class Offspring:
    """Trials made together: their coordinates `x`, their `targets`, and `notes` on each."""

    __slots__ = ("cursor", "fidelity", "keys", "kind", "notes", "targets", "x")

    def __init__(
        self,
        x: FloatArray,
        targets: IntArray | None = None,
        notes: dict[str, Any] | None = None,
        kind: Kind = Kind.BRED,
    ) -> None:
        self.x = x
        self.targets = np.full(len(x), WORST) if targets is None else targets
        self.notes = {} if notes is None else notes
        self.kind = kind
        self.fidelity: Any = None
        self.cursor = 0  # the first row not yet handed out
        self.keys: list[bytes] | None = None  # what tells repeats apart, where they can occur

    def __bool__(self) -> bool:
        return len(self.x) > 0

    def note(self, name: str) -> Any:
        """Return a note with one entry per trial, even if it was given as a single value."""
        note = self.notes[name]
        if type(note) is np.ndarray and note.ndim and len(note) == len(self.x):
            return note
        return np.broadcast_to(note, (len(self.x), *np.shape(note)[1:])).copy()

    def subset(self, rows: Any) -> "Offspring":
        """Return the trials that an index array or a mask picks."""
        notes = {name: self.note(name)[rows] for name in self.notes}
        return Offspring(self.x[rows], self.targets[rows], notes, self.kind)

    @staticmethod
    def join(groups: list["Offspring"]) -> "Offspring":
        """Return several offspring with the same notes as one."""
        first = groups[0]
        notes = {name: np.concatenate([b.note(name) for b in groups]) for name in first.notes}
        x, targets = [b.x for b in groups], [b.targets for b in groups]
        return Offspring(np.concatenate(x), np.concatenate(targets), notes, first.kind)


# The rows of some offspring from a start up to a stop.
Span: TypeAlias = tuple[Offspring, int, int]


class Generation:
    """The outcomes of trials, in the order told. Its arrays are valid during the hook's call.

    ``generation["F"]``, ``generation["CR"]`` and any other note given to `Population.trials`
    return that note for each trial.

    Attributes
    ----------
    spans, log, at
        For kernels: the trials' rows, and the array that holds their outcomes from column `at` on.
    """

    __slots__ = ("_end", "_fields", "_results", "at", "log", "spans")

    def __init__(
        self,
        spans: list[Span],
        results: list[Results],
        fields: ResultFields,
        log: FloatArray,
        at: int,
        end: int,
    ) -> None:
        self.spans, self.log, self.at = spans, log, at
        self._results, self._fields, self._end = results, fields, end

    @property
    def won(self) -> FloatArray:
        """1.0 where the trial replaced its target, else 0.0: ready for use as weights."""
        return self.log[WON, self.at : self._end]

    @property
    def gain(self) -> FloatArray:
        """By how much the trial beat its target. Always finite, and 0 unless strictly better."""
        return self.log[GAIN, self.at : self._end]

    @property
    def before(self) -> FloatArray:
        """The target's value, signed so that less is better. Infinite for a failure."""
        return self.log[BEFORE, self.at : self._end]

    @property
    def after(self) -> FloatArray:
        """The trial's value, like `before`. With several objectives, their sum."""
        return self.log[AFTER, self.at : self._end]

    @property
    def violation(self) -> FloatArray:
        """The trial's violation: 0 if feasible, infinite if failed."""
        return self.log[VIOLATION, self.at : self._end]

    @property
    def x(self) -> FloatArray:
        """The trials' coordinates."""
        return _joined([offspring.x[start:stop] for offspring, start, stop in self.spans])

    @property
    def targets(self) -> IntArray:
        """The member that each trial met; negative if it had none, or that member has left."""
        return _joined([offspring.targets[start:stop] for offspring, start, stop in self.spans])

    @property
    def kind(self) -> Kind:
        """Where the trials come from."""
        return self.spans[0][0].kind

    @property
    def objectives(self) -> FloatArray:
        """A row of values for each trial, signed so that less is better. Infinite for a failure."""
        values = _joined([part.values for part in self._results]).reshape(len(self), -1)
        return np.where(self.violation[:, None] < np.inf, values * self._fields.signs, np.inf)

    @property
    def constraints(self) -> FloatArray:
        """A row of `Result.constraints` for each trial, NaN where it reported none."""
        return self._vectors("constraints")

    @property
    def equalities(self) -> FloatArray:
        """A row of `Result.equalities` for each trial, NaN where it reported none."""
        return self._vectors("equalities")

    @property
    def residuals(self) -> FloatArray:
        """A row for each trial, with the loss applied. NaN where it has none; empty if none has.

        Its squares sum to the value, unless it is a sketch: see `skde.results.residuals`.
        """
        kept = (Results.join(self._results).vectors or {}).get("residuals")
        width = min(size_of(self._fields.shapes or ()), MOST_KEPT)
        return np.full((len(self), width), np.nan) if kept is None else self._fields.softened(kept)

    @property
    def cost(self) -> FloatArray:
        """What each evaluation cost, or NaN. It may depend on timing."""
        return _joined([part.costs() for part in self._results])

    def outputs(self, equality_tol: float) -> FloatArray:
        """Return a row for each trial, as `skde.numerics.outputs.output_rows` lays it out."""
        objectives = self.after if len(self._fields.signs) == 1 else self.objectives
        if not any((self._fields.names or {}).values()):
            return np.column_stack([objectives, self.violation])
        vectors = self.constraints, self.equalities
        return output_rows(objectives, self.violation, *vectors, equality_tol)

    def _vectors(self, field: str) -> FloatArray:
        matrix, names = (Results.join(self._results).vectors or {}).get(field), self._fields.names
        width = len(names[field]) if names else 0
        return np.full((len(self), width), np.nan) if matrix is None else matrix

    def __getitem__(self, name: str) -> Any:
        offspring, start, stop = self.spans[0]
        if stop - start == self._end - self.at == len(offspring.x):
            return offspring.note(name)
        return _joined([offspring.note(name)[start:stop] for offspring, start, stop in self.spans])

    def __len__(self) -> int:
        return self._end - self.at


def _joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
