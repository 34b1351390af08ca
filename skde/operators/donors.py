"""Draws of the rows that a donor is built from.

Rows are laid out as ``base, a1, b1, a2, b2, ...`` for the donor ``base + F1 (a1 - b1) + ...``.
"""

import numpy as np

from skde._typing import IntArray
from skde.operators.jit import kernel, lean_kernel
from skde.operators.streams import Stream, below

# In a pattern, these stand for fixed rows, and a number k >= 0 for the k-th random member.
TARGET = -1
BEST = -2


def draw_rows(
    stream: Stream, targets: IntArray, size: int, pattern: IntArray, best: int
) -> IntArray:
    """Fill `pattern` for each target, with random members that differ from it and each other."""
    rows = np.empty((len(targets), len(pattern)), np.int64)
    if not fill_rows(rows, stream, targets, size, pattern, best):
        raise ValueError(f"{size} members are too few to draw {pattern.max() + 1} beside a target.")
    return rows


@lean_kernel
def fill_rows(
    rows: IntArray, stream: Stream, targets: IntArray, size: int, pattern: IntArray, best: int
) -> bool:
    """Like `draw_rows`, into `rows`. False if the population is too small."""
    for column in range(len(pattern)):
        entry, first = pattern[column], 0
        while pattern[first] != entry:
            first += 1
        if entry + 1 >= size:
            return False
        for i in range(len(targets)):
            row = best if entry == BEST else targets[i] if entry == TARGET else rows[i, first]
            taken = (entry >= 0) & (first == column)
            while taken:
                row = below(stream, size)
                taken = row == targets[i]
                for earlier in range(column):
                    taken |= (row == rows[i, earlier]) & (pattern[earlier] >= 0)
            rows[i, column] = row
    return True


@lean_kernel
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
