"""Draws of F and CR around learned means, and the means that they are learned by."""

import numpy as np

from skde._typing import FloatArray
from skde.operators.jit import kernel
from skde.operators.streams import Stream, below, cauchy, normal


@kernel
def cauchy_F(stream: Stream, location: float, scale: float) -> float:
    """Draw F from a Cauchy distribution: again while it is not positive, and cut at 1."""
    while True:
        F = location + scale * cauchy(stream)
        if F > 0.0:
            return min(F, 1.0)


@kernel
def normal_CR(stream: Stream, mean: float, deviation: float) -> float:
    """Draw CR from a normal distribution, cut to [0, 1]."""
    return min(max(mean + deviation * normal(stream), 0.0), 1.0)


@kernel
def draw_F_CR(stream: Stream, n: int, memory: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Draw `n` pairs as JADE does, each around a random row ``(F, CR)`` of `memory`."""
    F, CR = np.empty(n), np.empty(n)
    for i in range(n):
        slot = below(stream, len(memory))
        F[i] = cauchy_F(stream, memory[slot, 0], 0.1)
        CR[i] = normal_CR(stream, memory[slot, 1], 0.1)
    return F, CR


@kernel
def weighted_mean(values: FloatArray, weights: FloatArray) -> float:
    """Return ``sum(w v) / sum(w)``, or NaN if no weight is positive."""
    total = mass = 0.0
    for i in range(len(values)):
        total += weights[i] * values[i]
        mass += weights[i]
    return total / mass


@kernel
def lehmer_mean(values: FloatArray, weights: FloatArray) -> float:
    """Return ``sum(w v**2) / sum(w v)``: 0 if those values are 0, NaN if no weight is positive."""
    largest = squares = total = 0.0
    for weight in weights:
        largest = max(largest, weight)
    for i in range(len(values)):
        term = weights[i] / largest * values[i]  # scaled, or tiny gains would underflow
        squares += term * values[i]
        total += term
    return 0.0 if total == 0.0 else squares / total
