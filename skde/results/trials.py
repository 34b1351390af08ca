"""The one record of trials, whether they come from a run or from a journal."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.results.batch import Results, failed, stack

# Added results are numbered upwards from here, so they sort before the trials and in their own
# order. The table shows them all as -1, and `correct` knows them as -1, -2 and so on.
FIRST_ADDED = -(2**40)

# The states of a trial. A result is "complete" or "failed" by its numbers, unless noted otherwise.
PENDING, RETRY, WITHDRAWN = "pending", "retry", "withdrawn"
FAILURES = ("failed", "timeout")
FINISHED = ("complete", *FAILURES, "raced_out")


def own_id(public_id: int) -> int:
    """Turn the user's id of an added result into ours, or back. A trial's id stays as it is."""
    return public_id if public_id >= 0 else FIRST_ADDED - 1 - public_id


@dataclass(slots=True, eq=False)
class Trials:
    """Trials and added results, with a row for each. A field that none of them needs is None.

    Attributes
    ----------
    ids : ndarray of shape (n,)
    x : ndarray of shape (n, D)
        Their coordinates. Those of a point outside the space lie outside the box, or are NaN.
    results : Results
        NaN, and a noted status, where there is none.
    fidelity : ndarray of shape (n,)
    counts : ndarray of shape (n,)
        False for a row that cannot be the answer: it lies outside the space, lacks an output
        that is now needed, or is withdrawn.
    revision : ndarray of shape (n,)
        The revision of the problem under which each ran or was added.
    told : ndarray of shape (n,)
        Each one's place in the order in which results were told. By default that of the rows.

    `fidelity`, `counts` and `revision` may be one value for all rows, until `join` is called.
    """

    ids: Any
    x: FloatArray
    results: Results
    fidelity: Any = None
    counts: Any = None
    revision: Any = None
    told: Any = None

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Trials":
        """Return the rows that a slice or an array of indices picks."""
        optional = self.fidelity, self.counts, self.revision, self.told
        picked = (field[rows] if type(field) is np.ndarray else field for field in optional)
        return Trials(self.ids[rows], self.x[rows], self.results[rows], *picked)

    @staticmethod
    def join(parts: Sequence["Trials"]) -> "Trials":
        """Return several as one, with arrays for its fields. Their ids may be ranges."""
        sizes = [len(part.ids) for part in parts]
        ids = [np.arange(p.ids.start, p.ids.stop) if type(p.ids) is range else p.ids for p in parts]
        return Trials(
            np.concatenate(ids),
            parts[0].x if len(parts) == 1 else np.concatenate([part.x for part in parts]),
            Results.join([part.results for part in parts]),
            stack([part.fidelity for part in parts], sizes, math.nan),
            stack([part.counts for part in parts], sizes, True),
            stack([part.revision for part in parts], sizes, 0),
        )

    def noted(self, key: str) -> np.ndarray:
        """Return one of the notes of each row, or None where it has none."""
        if not self.results.notes:
            return np.full(len(self), None)
        return np.fromiter((note.get(key) for note in self.results.notes), object, len(self))

    def states(self, signs: FloatArray) -> np.ndarray:
        """Return each row's state: one of `FINISHED`, `PENDING`, `RETRY` or `WITHDRAWN`."""
        has_failed = failed(self.results.values, self.results.violations, signs)
        states = np.array(["complete", "failed"], object)[has_failed.astype(int)]
        noted = self.noted("status")
        # A result that lacks an output has NaN in its place, and yet did not fail.
        worst = (self.results.values.reshape(-1, len(signs)) * signs == np.inf).any(axis=1)
        stands = (noted != "complete") | (self.counts is not None and ~self.counts & ~worst)
        return np.where(stands & np.not_equal(noted, None), noted, states)  # type: ignore[call-overload]

    def groups(self, rows: IntArray, kinds: BoolArray | None = None) -> Iterator["Trials"]:
        """Yield rows in the order told, in groups of one kind whose ids count up one by one."""
        if self.told is not None:
            rows = rows[np.argsort(self.told[rows], kind="stable")]
        gaps = (np.diff(self.ids[rows]) != 1) | (np.diff(rows) != 1)
        gaps |= kinds is not None and np.diff(kinds[rows])
        edges = [0, *(np.flatnonzero(gaps) + 1).tolist(), len(rows)]
        for start, stop in itertools.pairwise(edges) if len(rows) else ():
            yield self[rows[start] : rows[stop - 1] + 1]
