"""Results that the run loop has seen arrive, until their turn comes to be told."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skde.execution.protocols import Finished
from skde.results import ResultFields, Results

_NOTED = ("status", "worker", "error")


class HeldResults:
    """Joins what `tell` is given to what the loop noted of it: the worker, the times, an error.

    Attributes
    ----------
    by_id : dict
        For each trial, its result as it will be told, and as checked.
    changed : set of int
        The trials that a subclass's `tell` is telling with another result than the one held.
    next_call : tuple or None
        `Results.started`, `finished` and `notes` of the next batch, if the loop ran it itself.
    """

    def __init__(self, fields: ResultFields) -> None:
        self.by_id: dict[int, tuple[Any, Results]] = {}
        self.next_call: tuple[Any, Any, Any] | None = None
        self.changed: set[int] = set()
        self._fields = fields

    def add(self, finished: Finished) -> Results:
        """Check and keep a result."""
        trial_id, value, details = finished
        results = self._fields.one(value)
        results.started, results.finished = details.get("started"), details.get("finished")
        if results.cost is None and "cost" in details:
            results.cost = np.array([details["cost"]], np.float64)
        results.annotate([{key: details[key] for key in _NOTED if key in details}])
        self.by_id[trial_id] = value, results
        return results

    def release(self, ids: Sequence[int]) -> None:
        """Forget trials that have been told."""
        for trial_id in ids if self.by_id else ():
            self.by_id.pop(trial_id, None)
            self.changed.discard(trial_id)

    def read_one(self, trial_id: int, value: Any, violation: Any) -> Results:
        """Check a result that is being told."""
        held_value, held = self.by_id.get(trial_id, (None, None))
        if held is not None and value is held_value and not violation:
            return held
        results = self._fields.one(value, violation)
        if self.next_call is not None:
            self._note_call(results)
        elif held is not None:  # a subclass's `tell` has changed the value
            self.changed.add(trial_id)
            results.started, results.finished = held.started, held.finished
            notes = {key: item for key, item in (held.notes or [{}])[0].items() if key in _NOTED}
            results.annotate([notes])
        return results

    def read_many(self, ids: Sequence[int], values: Any, violations: Any) -> Results:
        """Check a batch that is being told."""
        listed = type(values) in (list, np.ndarray) and violations is None
        if self.by_id and listed and len(values) == len(ids) > 0:
            pairs = zip(ids, values, strict=True)
            return Results.join([self.read_one(*pair, 0.0) for pair in pairs])
        call, self.next_call = self.next_call, None
        results = self._fields.many(values, len(ids), violations)
        self.next_call = call
        return results if call is None else self._note_call(results)

    def _note_call(self, results: Results) -> Results:
        assert self.next_call is not None
        (results.started, results.finished, notes), self.next_call = self.next_call, None
        if notes:
            results.annotate(notes)
        return results
