"""Quadratic programs within the unit ball, whose curvature may be of any sign."""

import math

import numpy as np
import scipy

from skde._typing import FloatArray
from skde.numerics.quadratic import least_distance

_INNER = 0.85  # of the radius: what a step may spend on coming closer to the constraints


def ball_step(curvature: FloatArray, slope: FloatArray, radius: float) -> tuple[FloatArray, float]:
    """Minimize ``slope @ d + d @ curvature @ d / 2`` where ``|d| <= radius``.

    Also returns the ball's multiplier, found by Newton's method as in Moré and Sorensen (1983).
    """
    bends, axes, _ = scipy.linalg.lapack.dsyev(curvature)
    pulls = slope @ axes
    least = 1e-15 * (abs(bends[-1]) + abs(bends[0]) + math.sqrt(pulls @ pulls) / radius) + 1e-100
    shift = max(0.0, least - bends[0], float((np.abs(pulls) / radius - bends).max()))
    for _ in range(30):
        shifted = np.maximum(bends + shift, least)
        move = pulls / shifted
        length = math.sqrt(move @ move)
        if not length > 1.001 * radius:
            break
        shift += (length / radius - 1) * length**2 / (move @ (move / shifted))
    if bends[0] < -1e6 * least and length < 0.99 * radius:  # a saddle, with no slope to leave by
        move[0] = math.copysign(math.sqrt(radius**2 - length**2 + move[0] ** 2), move[0])
    return -(axes @ move), shift


def closest_step(rows: FloatArray, limits: FloatArray, n_hard: int) -> tuple[FloatArray, bool]:
    """Return a short step that comes close to ``rows @ d <= limits``, and whether it meets them.

    The rows have length 1. The first `n_hard` are met by a step of 0, and are never broken.
    """
    found = least_distance(rows, limits)
    if found is not None and found[0] @ found[0] <= 1:
        return found[0], True
    hard, soft, wanted = slice(n_hard), rows[n_hard:], limits[n_hard:] / _INNER
    move, counted = np.zeros(rows.shape[1]), wanted < 0
    best, least = move, np.square(np.minimum(wanted, 0)).sum()
    for _ in range(4):  # least squares on the rows that have been broken so far
        own = soft[counted]
        curvature = own.T @ own + 1e-6 * np.eye(len(move))
        pull, room = -wanted[counted] @ own, limits[hard] / _INNER
        move = constrained_step(curvature, pull, rows[hard], room, move)[0]
        misses = np.maximum(soft @ move - wanted, 0)
        if misses @ misses < least:
            best, least = move, misses @ misses
        if not misses[~counted].any():
            break
        counted |= misses > 0
    return _INNER * best, False


def constrained_step(
    curvature: FloatArray, slope: FloatArray, rows: FloatArray, limits: FloatArray, move: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Improve a `move` in the unit ball that meets ``rows @ d <= limits``, by active sets.

    The rows have length 1. Also returns their multipliers.
    """
    n, multipliers = len(slope), np.zeros(len(rows))
    active = np.flatnonzero(limits - rows @ move <= 1e-12 * np.abs(move).max()).tolist()
    released: set[int] = set()
    for _ in range(3 * n + 10):
        if active:
            left, sizes, right = np.linalg.svd(rows[active])
            rank = np.count_nonzero(sizes > 1e-9)
            free, goal, shift = right[rank:], move, 0.0
            fixed = move - (free @ move) @ free
            if rank < n and (room := 1 - fixed @ fixed) > 1e-12:
                pull = free @ (slope + curvature @ fixed)
                along, shift = ball_step(free @ curvature @ free.T, pull, math.sqrt(room))
                goal = fixed + along @ free
        else:
            goal, shift = ball_step(curvature, slope, 1.0)
        way = goal - move
        rates, gaps = rows @ way, np.maximum(limits - rows @ move, 0)
        rates[active] = 0.0
        if len(blocking := np.flatnonzero(rates > gaps + 1e-13 * np.abs(way).max())):
            shares = gaps[blocking] / rates[blocking]
            move = move + shares.min() * way
            active.append(int(blocking[shares.argmin()]))
            continue
        move, multipliers[:] = goal, 0.0
        if not active:
            break
        force = slope + curvature @ move + shift * move
        multipliers[active] = own = left[:, :rank] @ (-(right[:rank] @ force) / sizes[:rank])
        wrong = [i for i in own.argsort().tolist() if own[i] < 0 and active[i] not in released]
        if not wrong:
            break
        released.add(active.pop(wrong[0]))
    return move, np.maximum(multipliers, 0)
