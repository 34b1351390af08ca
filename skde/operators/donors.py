"""Draws of the rows that a donor is built from.

Rows are laid out as ``base, a1, b1, a2, b2, ...`` for the donor ``base + F1 (a1 - b1) + ...``.
"""

import numpy as np

from skde._typing import IntArray
from skde.operators.jit import kernel
from skde.operators.streams import Stream, below

# In a pattern, these stand for fixed rows, and a number k >= 0 for the k-th random member.
TARGET = -1
BEST = -2


@kernel
def draw_rows(
    stream: Stream, targets: IntArray, size: int, pattern: IntArray, best: int
) -> IntArray:
    """Fill `pattern` for each target, with random members that differ from it and each other."""
    n_random = 0
    for entry in pattern:
        if entry >= n_random:
            n_random = entry + 1
    if n_random >= size:
        raise ValueError("The population has too few members for this many distinct draws.")
    rows = np.empty((len(targets), len(pattern)), np.int64)
    drawn = np.empty((1, n_random + 2), np.int64)[0]
    drawn[BEST] = best
    for i in range(len(targets)):
        drawn[TARGET] = targets[i]
        k = 0
        while k < n_random:
            row = below(stream, size)
            new = row != targets[i]
            for earlier in range(k):
                new &= row != drawn[earlier]
            drawn[k] = row
            k += new
        for column in range(len(pattern)):
            rows[i, column] = drawn[pattern[column]]
    return rows


@kernel
def draw_other(stream: Stream, n: int, first: int, second: int) -> int:
    """Draw a row under `n` that is neither `first` nor `second`. There must be one."""
    while True:
        row = below(stream, n)
        if row != first and row != second:
            return row


@kernel
def current_to_pbest(
    stream: Stream, targets: IntArray, order: IntArray, n_best: int, n_archived: int
) -> IntArray:
    """Draw the rows of ``x + F (pbest - x) + F (r1 - r2)``, where r2 may be in the archive."""
    size = len(order)
    rows = np.empty((len(targets), 5), np.int64)
    for i in range(len(targets)):
        target = targets[i]
        rows[i, 0] = rows[i, 2] = target
        rows[i, 1] = order[below(stream, n_best)]
        rows[i, 3] = draw_other(stream, size, target, target)
        rows[i, 4] = draw_other(stream, size + n_archived, target, rows[i, 3])
    return rows
