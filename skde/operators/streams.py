"""Random numbers inside kernels: a counter, and a hash of it.

A stream is an array that holds the counter, so it pickles, and costs far less to hand to a kernel
than a NumPy generator does.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skde.operators.jit import lean_kernel, plain_form_of

Stream: TypeAlias = NDArray[np.uint64]

_STEP, _MASK = 0x9E3779B97F4A7C15, 2**64 - 1


def new_stream(rng: np.random.Generator) -> Stream:
    """Start a stream at a random place."""
    return rng.integers(2**64, size=1, dtype=np.uint64)


def upcoming_bits(stream: Stream, n: int) -> NDArray[np.uint64]:
    """Return what the next `n` calls of `bits` would, without moving the stream."""
    counters = stream + np.arange(n, dtype=np.uint64) * np.uint64(_STEP)
    return bits.__wrapped__(counters[None])  # type: ignore[attr-defined]


def advance(stream: Stream, n: int) -> None:
    """Move the stream as `n` calls of `bits` would."""
    stream += np.uint64(n * _STEP % 2**64)


@lean_kernel
def bits(stream: Stream) -> np.uint64:
    """Draw 64 bits, by SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = stream[0] + np.uint64(_STEP)
    stream[0] = z
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@lean_kernel
def uniform(stream: Stream) -> float:
    """Draw from [0, 1)."""
    return float(np.int64(bits(stream) >> np.uint64(11))) * 2.0**-53


@lean_kernel
def below(stream: Stream, n: int) -> Any:
    """Draw an integer from 0 to ``n - 1``, for `n` under 2**32."""
    return np.int64(((bits(stream) >> np.uint64(32)) * np.uint64(n)) >> np.uint64(32))


@lean_kernel
def normal(stream: Stream) -> float:
    """Draw from the standard normal distribution, by Marsaglia's polar method."""
    while True:
        u, v = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
        s = u * u + v * v
        if 0.0 < s < 1.0:
            return u * math.sqrt(-2.0 * math.log(s) / s)


@lean_kernel
def cauchy(stream: Stream) -> float:
    """Draw from the standard Cauchy distribution, as the slope of a point in the unit disc."""
    while True:
        u, v = 2.0 * uniform(stream) - 1.0, uniform(stream)
        if v > 0.0 and u * u + v * v < 1.0:
            return u / v


def _plain_bits(stream: Stream) -> int:
    """`bits` in Python's integers, which are several times quicker than NumPy's scalars."""
    stream[0] = z = (stream.item(0) + _STEP) & _MASK
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _MASK
    return z ^ (z >> 31)


@plain_form_of(uniform)
def _plain_uniform(stream: Stream) -> float:
    return (_plain_bits(stream) >> 11) * 2.0**-53


@plain_form_of(below)
def _plain_below(stream: Stream, n: int) -> Any:
    return np.int64((_plain_bits(stream) >> 32) * int(n) >> 32)
