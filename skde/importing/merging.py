"""Decides what each imported result is to a run: new, known, edited, or a pending trial's."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from skde._typing import BoolArray, Params
from skde.importing import details
from skde.importing.imported import Imported
from skde.importing.matching import Marks, alike, keys_of, marks_of, pair
from skde.importing.tickets import id_in
from skde.results import Results
from skde.results.trials import PENDING, RETRY, WITHDRAWN, Trials
from skde.tables import TableError


class Held(NamedTuple):
    """What a run holds.

    Attributes
    ----------
    trials, params, seeds
        Every trial and added result by id, and after those any that they have replaced.
    n_current : int
        How many rows are of the first kind.
    tickets : dict of str to bool
        Each that was handed out, and whether it is its trial's latest.
    """

    trials: Trials
    params: Sequence[Params]
    seeds: np.ndarray
    n_current: int
    tickets: Mapping[str, bool]


class Merge:
    """The fate of each result, by its index. Making one changes nothing.

    Attributes
    ----------
    new : ndarray of int
    settled : list of (index, id, moved)
        The results of pending trials, and whether each was run at another point than was asked.
    edited : list of (index, id)
        Those that take the place of an earlier result.
    doubtful : list of (index, id)
        New ones that look like a correction of an added result, which stays.
    """

    def __init__(self, found: Imported, held: Held) -> None:
        self._found, self._held, n = found, held, len(found)
        self.settled: list[tuple[int, int, bool]] = []
        self.edited: list[tuple[int, int]] = []
        self.doubtful: list[tuple[int, int]] = []
        self.new = np.arange(n)
        if not (n and len(held.trials)):
            return
        states = held.trials.states(np.array(found.problem.signs))
        self._waits = (states == PENDING) | (states == RETRY)
        self._is_free = ~self._waits & (states != WITHDRAWN)
        self._match, self._ids = np.full(n, -1), held.trials.ids
        marks = self._marks()
        self._own, self._old = marks.at(slice(n)), marks.at(slice(n, None))
        self._follow_tickets()
        self._follow_ids()
        self._pair_equal()
        self._pair_edited()
        self.new = np.flatnonzero(self._match < 0)

    def _marks(self) -> Marks:
        found, held = self._found, self._held
        seeds = [note.get("seed", -1) for note in found.results.notes or [{}] * len(found)]
        fidelity = (
            None if found.fidelity is None else np.append(found.fidelity, held.trials.fidelity)
        )
        return marks_of(
            found.problem,
            [*(point.params for point in found.points), *held.params],
            Results.join([found.results, held.trials.results]),
            fidelity,
            np.append(seeds, held.seeds) if max(seeds) >= 0 else 0,
        )

    # Rows that say which trial they are

    def _cells(self, name: str) -> list[str]:
        layout, rows = self._found.layout, self._found.rows
        if layout is None:
            return [""] * len(self._found)
        return details.words(layout.reserved(name), len(layout.table))[rows].tolist()

    def _follow_tickets(self) -> None:
        """Settle the trials of a sheet that was asked for. Another study's tickets mean nothing."""
        found, tickets, layout = self._found, self._held.tickets, self._found.layout
        column = layout and layout.reserved("ticket")
        if not column or tickets.keys().isdisjoint(details.words(column, 0)):
            return
        seen: set[str] = set()
        for i, (ticket, shown) in enumerate(
            zip(self._cells("ticket"), self._cells("id"), strict=True)
        ):
            if not ticket:
                continue
            trial_id, cause = id_in(ticket), None
            if trial_id is None or ticket not in tickets:
                cause = "is no ticket of this study, though others in that column are"
            elif ticket in seen:
                cause = "is there twice"
            elif shown.removesuffix(".0") not in ("", str(trial_id)):
                cause = f"is that of trial {trial_id}, but the row's id is {shown}"
            if cause or trial_id is None:
                hint = "For an experiment that was not asked for, leave id and ticket empty."
                raise TableError(f"In {found.place(i, column.name)}, {ticket} {cause}. {hint}")
            seen.add(ticket)
            self._take_as(i, trial_id, tickets[ticket])

    def _take_as(self, i: int, trial_id: int, is_latest: bool) -> None:
        found, rows = self._found, np.flatnonzero(self._ids == trial_id).tolist()
        if is_latest and self._waits[rows[0]]:
            if not alike(self._own.point[i, -1:], self._old.point[rows[0], -1:]).all():
                cause = f"is not the one that trial {trial_id} was asked at"
                raise TableError(f"In {found.place(i)}, the fidelity {cause}.")
            if np.isnan(found.points[i].x).any():
                raise TableError(f"In {found.place(i)}, {found.why_outside(i)}.")
            return self._settle(i, rows[0])
        for j in rows:
            if self._is_free[j] and self._is_at(i, j) and self._agrees(i, j, with_seed=False):
                return self._claim(i, j)
        raise TableError(
            f"Trial {trial_id}, in {found.place(i)}, was already told another result, and that "
            "stands. To replace it, use skde tell --correct, or correct in Python."
        )

    def _follow_ids(self) -> None:
        """Let a pending trial's id settle it, if the row's point shows that to be no accident."""
        waiting = {str(self._ids[j]): j for j in np.flatnonzero(self._waits).tolist()}
        if not waiting or self._found.layout is None or self._found.layout.is_optunas:
            return
        ids, states, lacking = self._cells("id"), self._cells("status"), self._found.lacking
        is_unique = self._found.problem.space.size is None
        for i in np.flatnonzero((self._match < 0) & ~lacking).tolist():
            j = waiting.get(ids[i].removesuffix(".0"))
            is_meant = states[i] in (PENDING, RETRY) or (
                is_unique and not self._found.layout.is_own
            )
            if j is not None and self._waits[j] and is_meant and self._is_at(i, j):
                self._settle(i, j)

    def _settle(self, i: int, j: int) -> None:
        self.settled.append((i, int(self._ids[j]), not self._is_at(i, j)))
        self._match[i], self._waits[j] = j, False

    # Rows that are known by their numbers

    def _is_at(self, i: int, j: int) -> bool:
        return bool(alike(self._own.point[i], self._old.point[j]).all())

    def _agrees(self, i: int, j: int, with_seed: bool = True) -> bool:
        """Whether two results have the same values, and no output that differs."""
        own, old = self._own.at(i), self._old.at(j)
        both, n = ~np.isnan(own.outputs + old.outputs), len(own.value) - (not with_seed)
        same = alike(own.value[:n], old.value[:n])
        return bool(same.all() and alike(own.outputs[both], old.outputs[both]).all())

    def _claim(self, i: int, j: int) -> None:
        """Take a row for a result that the run has. It may bring outputs which that lacks."""
        self._match[i], self._is_free[j] = j, False
        own, old = ~np.isnan(self._own.outputs[i]), ~np.isnan(self._old.outputs[j])
        if j < self._held.n_current and (own > old).any() and (own >= old).all():
            self.edited.append((i, int(self._ids[j])))

    def _pair_equal(self) -> None:
        """Pair rows one to one, so that replicates count as often as the source has them."""
        own, old = np.hstack(self._own), np.hstack(self._old)
        pair(own, old, self._match, self._is_free)
        if (width := self._own.outputs.shape[1]) == 0:
            return
        match = self._match.copy()
        pair(own[:, :-width], old[:, :-width], match, self._is_free.copy())
        for i in np.flatnonzero(match != self._match).tolist():
            if self._agrees(i, match[i]):
                self._claim(i, match[i])

    def _pair_edited(self) -> None:
        """Find the rows that were edited since an earlier import of the same source.

        The row before or after such a one is a known added result. The one next to that has the
        same point, or else the same value and one parameter that differs.
        """
        n, n_current, match = len(self._match), self._held.n_current, self._match
        is_added: BoolArray = self._is_free & (self._ids < 0)
        is_added[n_current:] = False
        if (match >= 0).all() or not is_added.any():
            return
        points, values = (keys_of(np.vstack([self._own[k], self._old[k]])) for k in (0, 1))
        has_value = np.isnan(self._own.value).sum(axis=1) == 0
        row_of = dict(zip(self._ids[:n_current].tolist(), range(n_current), strict=True))
        for step in 1, -1:
            for i in range(1, n) if step > 0 else range(n - 2, -1, -1):
                if match[i] >= 0 or match[i - step] < 0:
                    continue
                j = row_of.get(int(self._ids[match[i - step]]) + step)
                if j is None or not is_added[j]:
                    continue
                moved = values[i] == values[n + j] and has_value[i] and self._differs_once(i, j)
                if points[i] == points[n + j] or moved:
                    match[i], is_added[j] = j, False
                    self.edited.append((i, int(self._ids[j])))
        if not self._found.problem.noisy:
            at = {points[n + j]: int(self._ids[j]) for j in np.flatnonzero(is_added).tolist()}
            self.doubtful = [
                (i, at[points[i]]) for i in range(n) if match[i] < 0 and points[i] in at
            ]

    def _differs_once(self, i: int, j: int) -> bool:
        return int((~alike(self._own.point[i], self._old.point[j])).sum()) == 1
