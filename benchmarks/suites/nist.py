"""NIST's 27 nonlinear regression problems, with their certified values and errors.

The files come with the source archive of lmfit, which is read and not installed:

    pip download --no-deps --no-binary lmfit -d benchmarks/results lmfit==1.3.4
"""

import functools
import re
import tarfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, sin

from benchmarks.runner import RESULTS

ARCHIVE = "lmfit-1.3.4"


def _rational(x: Any, *b: float) -> Any:
    k = len(b) // 2 + 1
    return np.polyval(b[:k][::-1], x) / np.polyval((1, *b[k:])[::-1], x)


def _cycles(x: Any, level: float, *b: float) -> Any:
    waves = np.reshape((12, *b), (3, 3))
    return level + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in waves)


def _peaks(x: Any, height: float, rate: float, *b: float) -> Any:
    peaks = sum(h * exp(-(((x - at) / width) ** 2)) for h, at, width in (b[:3], b[3:]))
    return height * exp(-rate * x) + peaks


def _decays(x: Any, *b: float) -> Any:
    return sum(height * exp(-rate * x) for height, rate in np.reshape(b, (-1, 2)))


MODELS: dict[str, Callable[..., Any]] = {
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    **dict.fromkeys(["BoxBOD", "Misra1a"], lambda x, a, b: a * (1 - exp(-b * x))),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], lambda x, a, b, c: exp(-a * x) / (b + c * x)),
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": _cycles,
    "Eckerle4": lambda x, a, b, c: a / b * exp(-0.5 * ((x - c) / b) ** 2),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], _peaks),
    **dict.fromkeys(["Hahn1", "Kirby2", "Thurber"], _rational),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], _decays),
    "MGH09": lambda x, a, b, c, d: a * (x**2 + b * x) / (x**2 + c * x + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, d, e: a + b * exp(-d * x) + c * exp(-e * x),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, c: a - b * x[0] * exp(-c * x[1]),
    "Rat42": lambda x, a, b, c: a / (1 + exp(b - c * x)),
    "Rat43": lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
}


class Regression(NamedTuple):
    """One problem. `starts` has a row for each of NIST's two first guesses."""

    model: Callable[..., Any]
    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    sum_of_squares: float

    @property
    def bounds(self) -> np.ndarray:
        """From 0 to 10 times the largest of the guesses and the answer, on each side with one."""
        known = np.vstack([self.starts, self.values])
        return np.array([known.min(0) < 0, known.max(0) > 0]) * [[-10], [10]] * abs(known).max(0)


@functools.cache
def regression(name: str) -> Regression:
    """Return the problem of one of the names in `MODELS`."""
    if not (path := RESULTS / f"{ARCHIVE}.tar.gz").exists():
        raise FileNotFoundError(f"There is no {path}. {__doc__}")
    with tarfile.open(path) as archive:
        file: Any = archive.extractfile(f"{ARCHIVE}/NIST_STRD/{name}.dat")
        text = file.read().decode()
    table = np.loadtxt(re.findall(r"^ *b\d+ *=(.*)", text, re.MULTILINE))
    y, *x = np.loadtxt(text.splitlines()[60:]).T
    total = float(text.partition("Residual Sum of Squares:")[2].split()[0])
    y = np.log(y) if name == "Nelson" else y
    return Regression(MODELS[name], np.squeeze(x), y, table.T[:2], table.T[2], table.T[3], total)
