"""The points that are worth evaluating for the errors' sake, given those that are there."""

from collections.abc import Iterator

import numpy as np

from skde._typing import FloatArray
from skde.fitting import limits
from skde.fitting.directions import CERTAIN
from skde.fitting.neighbourhood import GOOD, LONGEST, MAX_PARAMETERS, SHOWN, Neighbourhood
from skde.fitting.slopes import SlopeFit, are_twins, useful_points

_USUAL_NOISE = 1e-5  # of the signal, as in outputs with five digits
_LADDER = (1.0, 8.0, 1 / 30, 60.0, 1 / 1000, 500.0)  # times the usual step
_KNOWN = 4.0  # the uncertainty of a slope that needs no more points, for a noise of 1


def probes_for(around: Neighbourhood, tried: FloatArray) -> FloatArray:
    """Return the next points to evaluate.

    There are none if the errors are known, or all was tried. `tried` holds the coordinates of the
    trials that are pending or have failed.
    """
    none, n, best = np.empty((0, len(around.x))), len(around.frame), around.best
    if not 0 < n <= MAX_PARAMETERS:
        return none
    if best is not None and best.doubt <= GOOD:
        found = best.directions
        if (found.at_most[found.flat] < CERTAIN).all():
            return none
    known = around.steps(around.others)
    with np.errstate(all="ignore"):
        for steps in _rounds(around, known, around.frame.offsets(around.x, tried)):
            if len(steps):
                return around.frame.moved(around.x, steps)
    return none


def _rounds(around: Neighbourhood, known: FloatArray, tried: FloatArray) -> Iterator[FloatArray]:
    """Yield steps: to all sides at the usual distance, then further and nearer where needed."""
    level, best = _level(around), around.best
    lengths = np.where(np.isinf(around.lengths), np.inf, around.lengths.clip(max=30 * around.sizes))
    reach = np.minimum(level * lengths, LONGEST)
    yield _spanning(around, known, tried, reach, level)
    for factor in _LADDER:
        if best is None or not best.directions.measured.any():
            yield _spanning(around, known, tried, np.minimum(factor * reach, LONGEST), level)
            continue
        found, steps = best.directions, list[FloatArray]()
        shares = np.where(found.measured, found.vagueness, np.inf)
        shares[found.flat & (found.at_most < CERTAIN)] = 0.0
        doubtful = np.flatnonzero(shares >= min(shares.max() / 3, SHOWN))
        for axis in found.axes.T[doubtful[np.argsort(-shares[doubtful], kind="stable")]]:
            step = axis * best.reach
            step *= factor / np.linalg.norm(step / reach)
            step /= max(np.abs(step).max() / (4 * LONGEST), 1)
            sides = [own for sign in (1, -1, 2, -2) if (own := _allowed(around, sign * step)).any()]
            every = np.vstack([known, tried, *steps]) / reach
            steps += [own for own in sides[:2] if not are_twins(every, own / reach)]
        yield np.array(steps)


def _level(around: Neighbourhood) -> float:
    """Return the share of the signal at which a step suffers as much from noise as from bends."""
    noises = [
        each.regression.noise(each.misses) / around.signal
        for each in around.estimates
        if (each.column_doubts < SHOWN * np.linalg.norm(each.slopes, axis=0).max()).all()
    ]
    return float(np.sqrt(np.nanmin([_USUAL_NOISE, *noises]).clip(1e-12)))


def _spanning(
    around: Neighbourhood, known: FloatArray, tried: FloatArray, reach: FloatArray, level: float
) -> FloatArray:
    """Return the steps that it takes to know, and to check, every slope at this distance."""
    cheap, every = around.cheap, np.vstack([known, tried]) / reach
    basis = limits.free_moves(cheap.normals[cheap.is_equality], reach)
    sides = [_allowed(around, step * reach) / reach for step in np.vstack([basis.T, -basis.T])]
    pool = np.reshape(
        [z for z in sides if z.any() and not are_twins(tried / reach, z)], (-1, len(reach))
    )
    z = np.vstack([np.zeros(len(reach)), every[useful_points(every)]])
    covariance, first = SlopeFit(z, level).covariance, len(z)
    while len(pool):
        variances = np.einsum("ij,jk,ik->i", pool, covariance, pool)
        if variances[i := variances.round(3).argmax()] < _KNOWN**2:
            break
        gain = covariance @ pool[i]
        covariance = covariance - np.outer(gain, gain) / (2 + variances[i])
        z, pool = np.vstack([z, pool[i]]), np.delete(pool, i, axis=0)
    if (alone := ~SlopeFit(z, level).is_checked)[1:].any():
        units = z[1:] / np.linalg.norm(z[1:], axis=1)[:, None]
        closing = -(alone[1:] @ units) / np.sqrt(alone[1:].sum())
        for factor in (1, -0.5):
            own = _allowed(around, factor * closing * reach) / reach
            if own.any() and not are_twins(np.vstack([z, tried / reach]), own):
                z = np.vstack([z, own])
                break
    return np.array(z[first:] * reach)


def _allowed(around: Neighbourhood, step: FloatArray) -> FloatArray:
    """Return a step that is much like this one and may be evaluated, or else zeros."""
    frame, x, problem = around.frame, around.x, around.sample.problem
    point = frame.moved(x, step)
    if (cheap := problem.constraints) is not None and cheap.violations(point[None])[0] > 0:
        point = cheap.repaired(point[None], problem.bounded)[0]
        if cheap.violations(point[None])[0] > 0:
            return 0 * step
    taken = frame.offsets(x, point)
    unit = np.maximum(np.abs(step), 1e-3 * around.sizes)
    return taken * (np.linalg.norm((taken - step) / unit) < 0.8 * np.linalg.norm(step / unit))
