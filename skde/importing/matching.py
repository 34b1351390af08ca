"""Finds the results that a run already has, also where a spreadsheet has rounded their digits."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from skde._typing import BoolArray, FloatArray, IntArray, Params
from skde.problem.definition import Problem
from skde.results import Results
from skde.results.batch import failed
from skde.results.vectors import VECTORS
from skde.space import Space
from skde.space.dicts import DictSpace
from skde.space.placing import columns_of

_DIGITS = range(6, 12)  # significant ones, to which a saved number may have been rounded
_LAST_BITS = 1e-12  # that a parser of text may get wrong
_ROUNDS = 20  # of looking for the nearest row that is still free


class Marks(NamedTuple):
    """What tells results apart, as rows of numbers.

    Attributes
    ----------
    point : ndarray
        The parameters and the fidelity.
    value : ndarray
        The values, which are NaN for a failure, and the seed.
    outputs : ndarray
        The other numbers that were measured, with NaN for those that were not.
    """

    point: FloatArray
    value: FloatArray
    outputs: FloatArray

    def at(self, rows: Any) -> "Marks":
        """Return some rows."""
        return Marks(*(matrix[rows] for matrix in self))


def marks_of(
    problem: Problem, params: Sequence[Params], results: Results, fidelity: Any, seeds: Any
) -> Marks:
    """Return the marks of results. Only those from one call can be compared."""
    n, notes = len(params), results.notes or [{}] * len(params)
    has_failed = failed(results.values, results.violations, np.array(problem.signs))
    lacking = np.array([note.get("status") == "complete" for note in notes], bool)
    values = results.values.reshape(n, len(problem.signs)).copy()
    vectors = (own for kind, own in (results.vectors or {}).items() if kind in VECTORS)
    outputs = np.hstack([np.empty((n, 0)), *vectors])
    if problem.goals is not None:
        infos = [info if isinstance(info := note.get("info"), dict) else {} for note in notes]
        names = dict.fromkeys(name for info in infos for name in info)
        cells = [[_number(info.get(name)) for name in names] for info in infos]
        outputs = np.array(cells, np.float64).reshape(n, len(names))
    values[has_failed & ~lacking] = outputs[has_failed & ~lacking] = math.nan
    point = np.column_stack(
        [_point_numbers(problem.space, params), np.zeros(n) + (fidelity is not None and fidelity)]
    )
    return Marks(point, np.column_stack([values, np.zeros(n) + seeds]), outputs)


def _number(item: Any) -> float:
    return float(item) if type(item) in (int, float) and abs(item) < 1e308 else math.nan


def _point_numbers(space: Space, params: Sequence[Params]) -> FloatArray:
    """Return a row of numbers for each point. A choice that is none gets one far from all."""
    columns = [np.empty((len(params), 0))]
    for title, column in columns_of(space, params).items():
        if column.dtype == object:
            assert isinstance(space, DictSpace)
            labels, codes = space.labels.get(title.removeprefix("param_")), dict[str, float]()
            for row, cell in enumerate(column.tolist()):
                if type(cell) not in (int, float):
                    text = repr(labels.to_json(cell) if labels else cell)
                    column[row] = codes.setdefault(text, -1e300 / (1 + len(codes)))
        columns.append(column.astype(np.float64))
    return np.column_stack(columns)


def alike(a: FloatArray, b: FloatArray) -> BoolArray:
    """Mark the numbers that are the same, or of which one is the other with fewer digits."""
    with np.errstate(all="ignore"):
        gap, size = np.abs(a - b), np.minimum(np.abs(a), np.abs(b))
        same = (a == b) | (np.isnan(a) & np.isnan(b))
        near = ~same & (gap <= 1e-5 * size) & ((a % 1 != 0) | (b % 1 != 0) | (size > 1e11))
        a, b, gap, size = (each[near] for each in np.broadcast_arrays(a, b, gap, size))
        found, scale = gap <= _LAST_BITS * size, 10 ** np.floor(np.log10(size) + 1)
        for digits in _DIGITS:
            unit = scale / 10.0**digits
            off_grid = np.minimum(*(np.abs(n - unit * np.rint(n / unit)) for n in (a, b)))
            found |= (off_grid <= 1e-14 * size) & (gap <= 0.501 * unit)
    same[near] = found
    return same


def pair(new: FloatArray, old: FloatArray, found: IntArray, is_free: BoolArray) -> None:
    """Give each new row whose `found` is -1 an old row that is alike and free, if there is one."""
    wanting = np.flatnonzero(found < 0)
    if not (len(wanting) and is_free.any()):
        return
    groups: dict[bytes, deque[int]] = defaultdict(deque)
    old_keys, new_keys = keys_of(old), keys_of(new)
    for j in np.flatnonzero(is_free).tolist():
        groups[old_keys[j]].append(j)

    def claim(i: int, key: bytes) -> bool:
        if group := groups.get(key):
            found[i] = j = group.popleft()
            is_free[j] = False
        return bool(found[i] >= 0)

    for i in wanting.tolist():
        claim(i, new_keys[i])
    for _ in range(_ROUNDS):
        wanting = np.flatnonzero(found < 0)
        offered = np.array([group[0] for group in groups.values() if group], np.int64)
        if not (len(wanting) and len(offered)):
            return
        tree = scipy.spatial.KDTree(_logarithmic(old[offered]))
        gaps, nearest = tree.query(_logarithmic(new[wanting]), p=np.inf, distance_upper_bound=1e-5)
        wanting, nearest = wanting[gaps < np.inf], offered[nearest[gaps < np.inf]]
        fits = alike(new[wanting], old[nearest]).all(axis=1)
        pairs = zip(wanting[fits].tolist(), nearest[fits].tolist(), strict=True)
        if all([claim(i, old_keys[j]) for i, j in pairs]):  # noqa: C419  # every pair is tried
            return


def keys_of(rows: FloatArray) -> list[bytes]:
    """Return a key for each row, which equal rows share."""
    return [row.tobytes() for row in np.where(np.isnan(rows), math.nan, rows + 0.0)]


def _logarithmic(rows: FloatArray) -> FloatArray:
    """Return numbers whose differences are the relative ones of `rows`."""
    with np.errstate(divide="ignore"):
        logs = np.log(np.abs(rows)).clip(-800, 800) + 2000 * (rows < 0)
    return np.nan_to_num(logs, nan=4000)
