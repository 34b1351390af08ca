"""Trials as algorithms see them: bred together, and met again with their outcomes."""

from enum import Enum, auto
from typing import Any, TypeAlias

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators.selection import AFTER, BEFORE, GAIN, VIOLATION, WON, WORST


class Kind(Enum):
    """Where a brood comes from."""

    BRED = auto()  # by mutation and crossover: its results make up the generations
    PROBE = auto()  # from a sequential part, such as a line search
    DESIGN = auto()  # the starting points
    FILLER = auto()  # random points, dropped as soon as there is a population to breed from
    SPARE = auto()  # any other trials outside of the generations
    GIVEN = auto()  # by the user


class Brood:
    """Trials made together: their coordinates `x`, their `targets`, and `notes` on each."""

    __slots__ = ("cursor", "keys", "kind", "notes", "targets", "x")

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

    def subset(self, rows: Any) -> "Brood":
        """Return the trials that an index array or a mask picks."""
        notes = {name: self.note(name)[rows] for name in self.notes}
        return Brood(self.x[rows], self.targets[rows], notes, self.kind)

    @staticmethod
    def join(broods: list["Brood"]) -> "Brood":
        """Return the trials of several broods with the same notes as one."""
        first = broods[0]
        notes = {name: np.concatenate([b.note(name) for b in broods]) for name in first.notes}
        x, targets = [b.x for b in broods], [b.targets for b in broods]
        return Brood(np.concatenate(x), np.concatenate(targets), notes, first.kind)


# The rows of a brood from a start up to a stop.
Span: TypeAlias = tuple[Brood, int, int]


class Generation:
    """The outcomes of trials, in the order told. Its arrays are valid during the hook's call.

    ``generation["F"]``, ``generation["CR"]`` and any other note given to `Population.trials`
    return that note for each trial.
    """

    __slots__ = ("_log", "_spans")

    def __init__(self, spans: list[Span], log: FloatArray) -> None:
        self._spans = spans
        self._log = log

    @property
    def won(self) -> FloatArray:
        """1.0 where the trial replaced its target, else 0.0: ready for use as weights."""
        return self._log[WON]

    @property
    def gain(self) -> FloatArray:
        """By how much the trial beat its target. Always finite, and 0 unless strictly better."""
        return self._log[GAIN]

    @property
    def before(self) -> FloatArray:
        """The target's value, signed so that less is better. Infinite for a failure."""
        return self._log[BEFORE]

    @property
    def after(self) -> FloatArray:
        """The trial's value, like `before`."""
        return self._log[AFTER]

    @property
    def violation(self) -> FloatArray:
        """The trial's violation: 0 if feasible, infinite if failed."""
        return self._log[VIOLATION]

    @property
    def targets(self) -> IntArray:
        """The member that each trial met; negative if that member had left the population."""
        return _joined([brood.targets[start:stop] for brood, start, stop in self._spans])

    def __getitem__(self, name: str) -> Any:
        return _joined([brood.note(name)[start:stop] for brood, start, stop in self._spans])

    def __len__(self) -> int:
        return self._log.shape[1]


def _joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
