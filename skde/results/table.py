"""The newest and the best of a run's finished trials, in memory that does not grow with it."""

from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from skde.results.block import OpenBlock
from skde.results.trials import Trials

# The table keeps this many rows, or fewer where they would hold more coordinates or residuals.
MAX_ROWS, MAX_COORDINATES = 100_000, 2_000_000
MAX_RESIDUALS = 12_000_000
_FEWEST_ROWS = 10
_BLOCK_ROWS = 4096
_BLOCK_GROUPS = 128  # more would live long enough to keep the garbage collector busy


def row_limit(n_dims: int, n_residuals: int = 1) -> int:
    """Return how many of the newest rows an optimizer's table keeps."""
    most = min(MAX_ROWS, MAX_COORDINATES // max(n_dims, 1), MAX_RESIDUALS // n_residuals)
    return max(most, _FEWEST_ROWS)


class TrialTable:
    """Collects trials as they finish, and joins them into larger blocks now and then.

    Attributes
    ----------
    limit : int
        How many of the newest rows are kept.
    n_dropped : int
        How many rows have been dropped.
    """

    def __init__(self, n_dims: int) -> None:
        self.limit, self.n_dropped = row_limit(n_dims), 0
        self._new: list[Trials] = []
        self._open: OpenBlock | None = None
        self._n_new = self._n_joined = 0
        self._block_rows = min(_BLOCK_ROWS, self.limit / 32)
        self._blocks: deque[Trials | OpenBlock] = deque()
        self._kept: list[Trials] = []  # the best of the rows that are past the limit

    def __getstate__(self) -> dict[str, Any]:
        self._close()
        return self.__dict__

    def add(self, trials: Trials) -> bool:
        """Take in finished trials. Returns whether `flush` is due."""
        if self._open is not None:
            self._close()
        if (vectors := trials.results.vectors) and "residuals" in vectors:
            self.limit = row_limit(trials.x.shape[1], vectors["residuals"].shape[1])
        self._new.append(trials)
        self._n_new += len(trials.ids)
        return self._n_new >= self._block_rows or len(self._new) >= _BLOCK_GROUPS

    def open(self, block: OpenBlock, best_ids: Collection[int]) -> None:
        """Take rows that are yet to be filled, until anything else is added or read."""
        if len(self._new) <= 2:  # as at the start of a run, where joining them would not pay
            self._close()
            self._blocks += [Trials.join([trials]) for trials in self._new]
            self._new, self._n_new, self._n_joined = [], 0, self._n_joined + self._n_new
        self.flush(best_ids)
        self._open = block

    def _close(self) -> None:
        if (block := self._open) is not None:
            block.close()
            self._blocks += [block] if len(block) else []
            self._open, self._n_joined = None, self._n_joined + len(block)

    def flush(self, best_ids: Collection[int]) -> None:
        """Join the new rows, and drop the oldest beyond the limit, except those of `best_ids`."""
        self._close()
        if self._new:
            self._blocks.append(Trials.join(self._new))
            self._new, self._n_new, self._n_joined = [], 0, self._n_joined + self._n_new
        while self._blocks and self._n_joined - len(self._blocks[0]) >= self.limit:
            self._n_joined -= len(oldest := self._blocks.popleft())
            self._keep_best([*self._kept, oldest], best_ids)

    def _keep_best(self, blocks: Sequence[Trials | OpenBlock], best_ids: Collection[int]) -> None:
        self._kept = []
        for block in blocks:
            best = np.flatnonzero(np.isin(block.ids, list(best_ids)))
            self.n_dropped += len(block) - len(best)
            self._kept += [block[best]] if len(best) else []

    def blocks(self, best_ids: Collection[int]) -> list[Trials]:
        """Return all the rows that are kept."""
        self.flush(best_ids)
        if (excess := max(self._n_joined - self.limit, 0)) or self._kept:
            oldest = self._blocks[0]
            best = np.flatnonzero(np.isin(oldest.ids[:excess], list(best_ids)))
            self._blocks[0], self._n_joined = oldest[excess:], self._n_joined - excess
            self.n_dropped += excess - len(best)
            self._keep_best(self._kept + ([oldest[best]] if len(best) else []), best_ids)
        blocks = [block if isinstance(block, Trials) else block[:] for block in self._blocks]
        self._blocks = deque(blocks)
        return [*self._kept, *blocks]
