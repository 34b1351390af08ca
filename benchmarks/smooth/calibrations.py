"""Calibrations of ODEs, spectra and circuits to simulated measurements.

Each function takes the parameters and returns a series. An instance draws the truth from stated
ranges, which lie inside bounds such as a user might give.
"""

import zlib
from collections.abc import Callable, Sequence

import numba
import numpy as np

from benchmarks.smooth.model import Model, Outputs
from skde._typing import FloatArray

_T = np.linspace(0, 1, 80)
_LOTKA, _NAGUMO, _DUFFING, _SEIR, _ENZYME, _MONOD, _ROESSLER = range(7)


@numba.njit(cache=True, error_model="numpy")
def _rates(system: int, t: float, a: float, b: float, c: float, p: FloatArray) -> tuple:
    if system == _LOTKA:
        return p[0] * a - p[1] * a * b, p[2] * a * b - p[3] * b, 0.0
    if system == _NAGUMO:
        return p[2] * (a - a**3 / 3 + b), -(a - p[0] + p[1] * b) / p[2], 0.0
    if system == _DUFFING:
        return b, p[3] * np.cos(p[4] * t) - p[0] * b - p[1] * a - p[2] * a**3, 0.0
    if system == _SEIR:
        return -p[0] * a * c, p[0] * a * c - p[1] * b, p[1] * b - p[2] * c
    if system == _ENZYME:
        first, second = p[0] * a / (p[1] + a), p[2] * b / (p[3] + b)
        return p[4] * b - first, first - second - p[4] * b, second
    if system == _MONOD:
        growth = p[0] * b / (p[1] + abs(b)) * a
        return growth - p[3] * a, -growth / p[2], 0.0
    return -b - c, a + p[0] * b, p[1] + c * (a - p[2])


@numba.njit(cache=True, error_model="numpy")
def _solve(system: int, p: FloatArray, a: float, b: float, c: float, end: float) -> FloatArray:
    """Return the three states at 40 times, by the classical Runge-Kutta method."""
    states, h = np.empty((3, 40)), end / 800
    for i in range(800):
        t = i * h
        k = _rates(system, t, a, b, c, p)
        m = _rates(system, t + h / 2, a + h / 2 * k[0], b + h / 2 * k[1], c + h / 2 * k[2], p)
        n = _rates(system, t + h / 2, a + h / 2 * m[0], b + h / 2 * m[1], c + h / 2 * m[2], p)
        q = _rates(system, t + h, a + h * n[0], b + h * n[1], c + h * n[2], p)
        a += h / 6 * (k[0] + 2 * m[0] + 2 * n[0] + q[0])
        b += h / 6 * (k[1] + 2 * m[1] + 2 * n[1] + q[1])
        c += h / 6 * (k[2] + 2 * m[2] + 2 * n[2] + q[2])
        states[0, i // 20], states[1, i // 20], states[2, i // 20] = a, b, c
    return states


def _parts(z: FloatArray) -> FloatArray:
    return np.append(z.real, z.imag)


def _impedance(p: FloatArray) -> FloatArray:
    s = 1j * np.logspace(0, 6, 40)
    return _parts(p[0] + p[1] / (1 + s * p[1] * p[2]) + p[3] / (1 + p[3] * p[4] * s ** p[5]))


def _diode(p: FloatArray) -> FloatArray:
    current = np.logspace(-7, -1, 40)
    return p[1] * 0.02585 * np.log1p(current / p[0]) + p[2] * current


def _doses(p: FloatArray) -> FloatArray:
    t = 48 * _T**2
    slow, fast = (np.exp(-k * t) - np.exp(-p[4] * t) for k in (p[1], p[3]))
    return p[0] * slow + p[2] * fast


def _gaussians(p: FloatArray) -> FloatArray:
    height, centre, width = p.reshape(-1, 3).T[:, :, None]
    return (height * np.exp(-0.5 * ((_T - centre) / width) ** 2)).sum(axis=0)


def _lorentzians(p: FloatArray) -> FloatArray:
    height, centre, width = p[2:].reshape(-1, 3).T[:, :, None]
    return p[0] + p[1] * _T + (height / (1 + ((_T - centre) / width) ** 2)).sum(axis=0)


def _tones(p: FloatArray) -> FloatArray:
    height, frequency, phase = p.reshape(-1, 3).T[:, :, None]
    return (height * np.sin(frequency * _T + phase)).sum(axis=0)


def _ringing(p: FloatArray) -> FloatArray:
    height, decay, frequency, phase = p[1:].reshape(-1, 4).T[:, :, None]
    return p[0] + (height * np.exp(-decay * _T) * np.cos(frequency * _T + phase)).sum(axis=0)


def _resonances(p: FloatArray) -> FloatArray:
    (r, frequency, quality), w = p.reshape(-1, 3).T[:, :, None], np.logspace(2, 4, 80)
    return np.abs((1 / (r * (1 + 1j * quality * (w / frequency - frequency / w)))).sum(axis=0))


def _films(p: FloatArray) -> FloatArray:
    """Return the reflectance of layers on a substrate, given each one's index and thickness."""
    below, reflected = 3.9, 0j * _T
    for index, thickness in [*p.reshape(-1, 2), (1.0, 0.0)]:
        r = (index - below) / (index + below)
        reflected = (r + reflected) / (1 + r * reflected)
        reflected *= np.exp(4j * np.pi * index * thickness / (400 + 400 * _T))
        below = index
    return np.abs(reflected) ** 2


def _orbit(p: FloatArray) -> FloatArray:
    mean = 2 * np.pi * 100 * _T**1.3 / p[1] + p[2]
    anomaly = mean.copy()
    for _ in range(8):
        anomaly -= (anomaly - p[3] * np.sin(anomaly) - mean) / (1 - p[3] * np.cos(anomaly))
    true = 2 * np.arctan(np.sqrt((1 + p[3]) / (1 - p[3])) * np.tan(anomaly / 2))
    return p[5] + p[0] * (np.cos(true + p[4]) + p[3] * np.cos(p[4]))


def _sources(p: FloatArray) -> FloatArray:
    strength, x, y = p.reshape(-1, 3).T[:, :, None]
    u, v = np.indices((7, 7)).reshape(2, -1) / 6
    return (strength / (0.01 + (u - x) ** 2 + (v - y) ** 2)).sum(axis=0)


# A parameter's bounds, and between them the range of its true value.
Range = tuple[float, float, float, float]
_PHASE, _HEIGHT = (0, 0.3, 6, 2 * np.pi), (0, 1, 4, 10)
_PEAK = [_HEIGHT, (0, 0.1, 0.9, 1), (0.005, 0.015, 0.05, 0.2)]
_TONE = [_HEIGHT, (1, 8, 55, 60), _PHASE]
_RING = [_HEIGHT, (0, 0.5, 4, 20), (1, 15, 90, 100), _PHASE]
_RESONANCE = [(1, 5, 30, 100), (100, 200, 6000, 1e4), (1, 4, 15, 50)]
_FILM = [(1.2, 1.35, 2.4, 2.6), (10, 150, 900, 1000)]
_SOURCE = [(-5, 0.5, 3, 5), (0, 0.1, 0.9, 1), (0, 0.1, 0.9, 1)]
_LINE = [(-5, 0.1, 1, 5), (-5, 0.1, 1, 5)]

Family = tuple[Callable[[FloatArray], FloatArray], Sequence[Range]]

FEW_MINIMA: dict[str, Family] = {
    "epidemic": (
        lambda p: 1e3 * _solve(_SEIR, p, 1.0, 0.0, p[3], 120.0)[2],
        [(0, 0.4, 0.8, 3), (0.01, 0.15, 0.4, 2), (0.01, 0.08, 0.2, 1), (1e-7, 1e-5, 1e-3, 0.1)],
    ),
    "enzymes": (
        lambda p: _solve(_ENZYME, p, 10.0, 0.0, 0.0, 20.0).ravel(),
        [(0, 1, 3, 20), (0.1, 1, 5, 100), (0, 0.5, 2, 20), (0.1, 1, 5, 100), (0, 0.02, 0.2, 5)],
    ),
    "fermenter": (
        lambda p: _solve(_MONOD, p, p[4], 20.0, 0.0, 30.0)[:2].ravel(),
        [(0, 0.3, 0.6, 2), (0.1, 2, 6, 50), (0.05, 0.3, 0.6, 1), (0, 0.01, 0.05, 1),
         (1e-3, 0.05, 0.3, 5)],
    ),
    "impedance": (
        _impedance,
        [(0, 5, 30, 1e3), (1, 50, 200, 1e4), (1e-9, 1e-7, 1e-6, 1e-4), (1, 200, 900, 1e4),
         (1e-7, 2e-5, 1e-4, 1e-2), (0.4, 0.7, 0.95, 1)],
    ),
    "diode": (_diode, [(1e-15, 1e-12, 1e-9, 1e-6), (0.5, 1.1, 1.9, 3), (0, 0.5, 5, 100)]),
    "doses": (
        _doses,
        [(0, 2, 8, 100), (0, 0.02, 0.08, 1), (0, 10, 30, 100), (0, 0.3, 0.7, 5), (0, 2, 4, 20)],
    ),
}  # fmt: skip

MANY_MINIMA: dict[str, Family] = {
    "gaussians3": (_gaussians, _PEAK * 3),
    "tones1": (_tones, [_HEIGHT, (1, 20, 140, 150), _PHASE]),
    "predators": (
        lambda p: _solve(_LOTKA, p, 2.0, 1.0, 0.0, 25.0)[:2].ravel(),
        [(0.1, 0.7, 2, 4), (0.1, 0.5, 1.5, 4), (0.1, 0.3, 1, 4), (0.1, 0.7, 2, 4)],
    ),
    "lorentzians3": (_lorentzians, _LINE + _PEAK * 3),
    "tones2": (_tones, _TONE * 2),
    "ringing2": (_ringing, [_LINE[0], *_RING * 2]),
    "neuron": (
        lambda p: _solve(_NAGUMO, p, -1.0, 1.0, 0.0, 40.0)[0],
        [(-1, 0.1, 0.4, 2), (-1, 0.1, 0.4, 2), (0.3, 2, 4, 8)],
    ),
    "resonances2": (_resonances, _RESONANCE * 2),
    "gaussians4": (_gaussians, _PEAK * 4),
    "films2": (_films, _FILM * 2),
    "ringing1": (_ringing, [_LINE[0], *_RING]),
    "orbit": (
        _orbit,
        [(0, 10, 40, 100), (5, 8, 40, 60), _PHASE, (0, 0.1, 0.6, 0.8), _PHASE, (-50, 1, 9, 50)],
    ),
    "duffing": (
        lambda p: _solve(_DUFFING, p, 1.0, 0.0, 0.0, 20.0)[0],
        [(0, 0.1, 0.4, 2), (0, 1, 5, 10), (0, 0.2, 1, 5), (0, 0.5, 2, 5), (0.1, 0.5, 3.5, 5)],
    ),
    "tones3": (_tones, _TONE * 3),
    "sources": (_sources, _SOURCE * 3),
    "resonances3": (_resonances, _RESONANCE * 3),
    "roessler": (
        lambda p: _solve(_ROESSLER, p, p[3], p[4], 0.0, 30.0)[0],
        [(0, 0.1, 0.25, 0.5), (0, 0.15, 0.5, 2), (1, 3, 6, 12), (-8, 1, 5, 8), (-8, 1, 5, 8)],
    ),
    "films3": (_films, _FILM * 3),
}  # fmt: skip


def load(name: str) -> Model:
    """Return an instance, named as in "diode-2", with noise of 1% of the series' spread."""
    series, ranges = (FEW_MINIMA | MANY_MINIMA)[name.partition("-")[0]]
    rng, none = np.random.default_rng(zlib.crc32(name.encode())), np.empty(0)
    low, least, most, high = np.array(ranges, float).T
    truth = least * (most / least) ** rng.random(len(low))
    exact = series(truth)
    measured = exact + 0.01 * exact.std() * rng.standard_normal(len(exact))
    guess = (truth * 4 ** rng.uniform(-1, 1, len(low))).clip(low, high)
    return Model(lambda p: Outputs(series(p), none, none), guess, low, high, measured, truth)
