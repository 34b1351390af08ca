"""The table of trials behind `results_` and `read_journal`."""

import math
from collections import deque
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from skde.results.batch import Results, failed
from skde.results.block import OpenBlock
from skde.results.fields import ResultFields

Columns = dict[str, np.ndarray]

# An optimizer's table keeps this many rows, or fewer where they would hold more coordinates.
MAX_ROWS, MAX_COORDINATES = 100_000, 2_000_000
_FEWEST_ROWS = 10
_BLOCK_ROWS = 4096
_BLOCK_GROUPS = 128  # more would live long enough to keep the garbage collector busy

_PREFIXES = {"constraints": "constraint", "equalities": "equality"}
_TEXTS = ("status", "worker", "error", "info")


def row_limit(n_dims: int) -> int:
    """Return how many of the newest rows an optimizer's table keeps."""
    return max(min(MAX_ROWS, MAX_COORDINATES // max(n_dims, 1)), _FEWEST_ROWS)


class TrialTable:
    """Collects results as they come, and packs them into blocks of columns now and then.

    Parameters
    ----------
    fields : ResultFields
        The form of the results.
    pack : callable
        Turns a list of what `add` was given as points into columns.
    limit : float
        How many of the newest rows are kept.

    Attributes
    ----------
    n_dropped : int
        How many rows have been dropped.
    """

    def __init__(
        self, fields: ResultFields, pack: Callable[[list[Any]], Columns], limit: float = math.inf
    ) -> None:
        self.fields, self.limit = fields, limit
        self.n_dropped = 0
        self._pack = pack
        self._new: list[tuple[int, Any, Results]] = []
        self._open: OpenBlock | None = None
        self._n_new = self._n_packed = 0
        self._block_rows = min(_BLOCK_ROWS, limit / 32)
        self._blocks: deque[Columns] = deque()
        self._kept: list[Columns] = []  # the best of the rows that are past the limit

    def __getstate__(self) -> dict[str, Any]:
        if self._open is not None:
            self._close()
        return self.__dict__

    def add(self, first_id: int, points: Any, results: Results) -> bool:
        """Take trials whose ids count up from `first_id`. Returns whether `flush` is due.

        Results from elsewhere have the ids -1, -2 and so on.
        """
        if self._open is not None:
            self._close()
        self._new.append((first_id, points, results))
        self._n_new += len(points)
        return self._n_new >= self._block_rows or len(self._new) >= _BLOCK_GROUPS

    def open(self, block: OpenBlock, best_ids: Collection[int]) -> None:
        """Take rows that are yet to be filled, until anything else is added or read."""
        if self._open is not None or self._n_packed > self.limit:
            self.flush(best_ids)
        self._open = block

    def _close(self) -> None:
        block, self._open = self._open, None
        assert block is not None
        x, results = block.close()
        if self._new:  # they are older than the block
            self._pack_new()
        if len(x):
            self._blocks.append(self._block([(block.first_id, x, results)]))
            self._n_packed += len(x)

    def _pack_new(self) -> None:
        self._blocks.append(self._block(self._new))
        self._new, self._n_new, self._n_packed = [], 0, self._n_packed + self._n_new

    def flush(self, best_ids: Collection[int] = ()) -> None:
        """Pack the new rows, and drop the oldest beyond the limit, except those of `best_ids`."""
        if self._open is not None:
            self._close()
        if self._new:
            self._pack_new()
        while (excess := int(max(self._n_packed - self.limit, 0))) > 0:
            oldest = self._blocks.popleft()
            if excess < len(oldest["id"]):
                self._blocks.appendleft(_take(oldest, slice(excess, None)))
                oldest = _take(oldest, slice(excess))
            self._n_packed -= len(oldest["id"])
            old, self._kept = [*self._kept, oldest], []
            for block in old:
                best = np.isin(block["id"], list(best_ids))
                self.n_dropped += int(np.count_nonzero(~best))
                self._kept += [_take(block, best)] if best.any() else []

    def columns(
        self,
        pending: Sequence[tuple[int, Any]],
        name_points: Callable[[Columns], Columns],
        no_points: Any,
    ) -> Columns:
        """Return a row per trial in the order asked, then one per result from elsewhere.

        `pending` holds the id and the point of each trial without a result. `name_points` turns
        the packed points, with their ``id``, into the columns of the parameters. `no_points`
        is what `add` would be given for no trials. Flush first.
        """
        blocks = [*self._kept, *self._blocks]
        if pending or not blocks:
            shape = (1,) if len(self.fields.signs) == 1 else (1, len(self.fields.signs))
            waiting = Results(np.full(shape, math.nan), notes=[{"status": "pending"}])
            chunks = [(i, point, waiting) for i, point in pending]
            blocks.append(self._block(chunks or [(0, no_points, waiting[:0])]))
        ids = np.concatenate([block["id"] for block in blocks])
        order = np.lexsort((np.abs(ids), ids < 0))
        names = dict.fromkeys(name for block in blocks for name in block)
        stored = {name: _joined(blocks, name)[order] for name in names}
        return _named(stored, self.fields, name_points)

    def _block(self, chunks: Sequence[tuple[int, Any, Results]]) -> Columns:
        first_ids, points, parts = map(list, zip(*chunks, strict=True))
        sizes = np.array(list(map(len, points)), np.int64)
        offsets = np.array(first_ids, np.int64) - sizes.cumsum() + sizes
        block = {"id": np.repeat(offsets, sizes) + np.arange(sizes.sum()), **self._pack(points)}
        results = Results.join(parts)
        for name in ("values", "violations", *_PREFIXES):
            if (column := getattr(results, name)) is not None:
                block[name] = column
        if results.started is not None:
            for name in ("started", "finished"):
                block[name] = np.broadcast_to(getattr(results, name), len(results))
        if results.started is not None or results.cost is not None:
            block["cost"] = results.costs()
        notes = results.notes or []
        for name in _TEXTS:
            if any(name in note for note in notes):
                block[name] = np.fromiter((note.get(name) for note in notes), object, len(notes))
        return block


def _take(block: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in block.items()}


def _missing(name: str, shape: tuple[int, ...]) -> np.ndarray:
    return np.full(shape, None if name in _TEXTS else 0.0 if name == "violations" else math.nan)


def _joined(blocks: list[Columns], name: str) -> np.ndarray:
    shape = next(block[name].shape[1:] for block in blocks if name in block)
    return np.concatenate(
        [b[name] if name in b else _missing(name, (len(b["id"]), *shape)) for b in blocks]
    )


def _named(
    stored: Columns, fields: ResultFields, name_points: Callable[[Columns], Columns]
) -> Columns:
    """Turn the stored columns into those that the user sees."""
    ids, signs = stored["id"], fields.signs

    def pop(name: str) -> np.ndarray:
        return stored.pop(name) if name in stored else _missing(name, ids.shape)

    values, violations = pop("values").reshape(-1, len(signs)), pop("violations")
    noted = pop("status")
    status = np.array(["complete", "failed"], object)[failed(values, violations, signs).astype(int)]
    special = (noted != None) & (noted != "complete")  # noqa: E711
    status[special] = noted[special]
    status[ids < 0] = "added"
    names = ["value"] if len(signs) == 1 else [f"value_{j}" for j in range(len(signs))]
    first = {"id": np.maximum(ids, -1), **dict(zip(names, values.T, strict=True))}
    first |= {"violation": violations, "status": status}
    first |= {name: pop(name) for name in ("worker", "started", "finished", "error", "cost")}
    last: Columns = {}
    for field, prefix in _PREFIXES.items():
        if fields.names and field in stored:
            columns = zip(fields.names[field], pop(field).T, strict=True)
            last |= {f"{prefix}_{name}": column for name, column in columns}
    last |= _info_columns(pop("info").tolist())
    return first | name_points(stored) | last


def _info_columns(infos: list[Any]) -> Columns:
    """Give each key of a dict a column. Any other info goes to the column ``info``."""
    cells: dict[str, list[Any]] = {}
    for i, info in enumerate(infos):
        if info is not None:
            is_dict = isinstance(info, dict)
            for key, item in info.items() if is_dict else [("", info)]:
                name = f"info_{key}" if is_dict else "info"
                if name not in cells:
                    cells[name] = [None] * len(infos)
                cells[name][i] = item
    return {name: _column(items) for name, items in cells.items()}


def _column(items: list[Any]) -> np.ndarray:
    kinds = set(map(type, items))
    exact = all(abs(item) < 2**53 for item in items if type(item) is int)
    if exact and kinds in ({int}, {bool}):
        return np.array(items)
    if exact and kinds <= {int, float, type(None)}:
        return np.array(items, np.float64)
    return np.fromiter(items, object, len(items))
