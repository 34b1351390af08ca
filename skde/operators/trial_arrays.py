"""The common case of `trials.make_trials` in whole arrays, for use before it is compiled.

A screened search breeds hundreds of trials for each that it evaluates, which is too many for the
kernel's loops in plain Python. The results are the kernel's, bit for bit.
"""

from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators import trials as kernels
from skde.operators.streams import Stream, advance, upcoming_bits


def make_trials(
    trials: FloatArray,
    stream: Stream,
    pool: FloatArray,
    partners: IntArray,
    rows: IntArray,
    F: FloatArray,
    CR: FloatArray,
    crossover: IntArray,
    box: FloatArray,
    boundary: int,
    categories: Any,
    scratch: FloatArray,
) -> Any:
    """Return NotImplemented, having changed nothing, where the kernel's own code must run."""
    (n, n_dims), n_pairs = trials.shape, rows.shape[1] // 2
    is_common = (
        boundary in (kernels.UNBOUNDED, kernels.MIDPOINT, kernels.CLIP)
        and (crossover == kernels.BINOMIAL).all()
        and ((CR >= 0) & (CR < 1)).all()
        and n > 0
        and rows.shape == (len(partners), 2 * n_pairs + 1) == (n, max(rows.shape[1], 3))
        and {len(F), len(CR), len(crossover)} <= {1, n}
        and F.shape[1] in (1, n_pairs)
        and 0 <= min(rows.min(), partners.min()) <= max(rows.max(), partners.max()) < len(pool)
    )
    if not is_common:
        return NotImplemented

    F, donors = np.broadcast_to(F, (n, n_pairs)), pool[rows[:, 0]]
    for pair in (*range(1, n_pairs), 0):
        difference = pool[rows[:, 2 * pair + 1]] - pool[rows[:, 2 * pair + 2]]
        donors = donors + F[:, pair, None] * difference
    if categories is None:
        starts, keys = upcoming_bits(stream, 2 * n).reshape(n, 2).T
        advance(stream, 2 * n)
    else:
        starts, keys = _draw_categories(donors, stream, pool, rows, F, categories)
        donors = donors + 0.0 * difference  # as the kernel does: it can change the sign of a zero

    places = np.arange(n_dims, dtype=np.uint64)
    starts = ((starts >> np.uint64(32)) * np.uint64(n_dims)) >> np.uint64(32)
    coins = kernels.coin.__wrapped__(keys[:, None], places)  # type: ignore[attr-defined]
    taken = (places == starts[:, None]) | (coins < (CR * 2.0**32).astype(np.uint32)[:, None])
    kept = pool[partners]
    values = np.where(taken, donors, kept)
    if boundary != kernels.UNBOUNDED:
        edges = np.where(values > box[0], values, box[0])
        edges = np.where(edges < box[1], edges, box[1])
        pull = 0.5 if boundary == kernels.MIDPOINT else 0.0
        values = np.where(edges != values, edges + pull * (kept - edges), values)
    trials[:] = values
    return True


def _draw_categories(
    donors: FloatArray,
    stream: Stream,
    pool: FloatArray,
    rows: IntArray,
    F: FloatArray,
    categories: IntArray,
) -> np.ndarray:
    """Write the donors' categories, and return the two draws for each trial's crossover.

    This goes trial by trial, because how many numbers one draws decides where the next begins.
    """
    (n, n_pairs), (columns, levels) = F.shape, categories.T
    bits = upcoming_bits(stream, n * (2 + len(categories) * (2 + n_pairs)))
    uniform = ((bits >> np.uint64(11)) * 2.0**-53).tolist()
    parents = pool[:, columns][rows].transpose(0, 2, 1)  # by trial, category and parent
    cells = (parents * levels[:, None]).astype(np.int64)
    differ = cells[..., 1::2] != cells[..., 2::2]
    at, chosen, crossings = 0, [], []
    for own, own_differ, weights in zip(parents.tolist(), differ.tolist(), F.tolist(), strict=True):
        for values, differs in zip(own, own_differ, strict=True):
            value, at = values[0], at + 1
            if uniform[at - 1] < kernels.CATEGORY_REDRAW:
                value, at = uniform[at], at + 1
            else:
                for pair, weight in enumerate(weights):
                    at += differs[pair]
                    if differs[pair] and uniform[at - 1] < abs(weight):
                        value = values[2 * pair + (1 if weight > 0 else 2)]
            chosen.append(value)
        crossings.append((at, at + 1))
        at += 2
    donors[:, columns] = np.reshape(chosen, (n, len(columns)))
    advance(stream, at)
    return bits[np.array(crossings)].T
