"""The problems in their boxes, and the judge that counts a solver's evaluations."""

import contextlib
import math
import warnings
import zlib
from functools import cache
from typing import Any

import numpy as np

from benchmarks.runner import run_jobs
from benchmarks.smooth import calibrations, cutest, peers
from benchmarks.smooth.judge import Finished, Judge, Targets
from benchmarks.smooth.model import Model
from skde._typing import FloatArray

KINDS = ("fit", "smooth", "constrained", "many minima")
_REFERENCE_EVALS = 300  # per (dimensions + 1)


def cases(kind: str, aside: bool | None = None) -> list[tuple[str, str]]:
    """Return each problem's name with a kind of box. Every third problem is set `aside`."""
    if kind == "many minima":
        groups = [[(f"{f}-{i}", "own") for i in range(2)] for f in calibrations.MANY_MINIMA]
    else:
        groups = [[(name, ("snug", "wide")[i % 2])] for i, name in enumerate(cutest.names(kind))]
    if kind == "fit":
        groups += [[(f"{f}-{i}", "own") for i in range(2)] for f in calibrations.FEW_MINIMA]
    return [case for i, own in enumerate(groups) if aside in (None, i % 3 == 2) for case in own]


@cache
def _model(kind: str, name: str) -> Model:
    return calibrations.load(name) if "-" in name else cutest.load(name, kind)


def _least(model: Model, start: FloatArray, n_evals: int) -> Judge:
    """Return the judge of a gradient method that begins at `start`, and restarts if it can."""
    judge = Judge(model, n_evals * (len(start) + 1))
    judge.tolerances = 1e-8, 1e-8
    method = peers.slsqp if model.measured is None else peers.least_squares
    with contextlib.suppress(Finished), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if np.isfinite([model.low, model.high]).all():
            peers.restarted(method, judge, start, 0, scaled=None)
        else:
            method(judge, start, False)
    return judge


def prepare(kind: str, name: str, box: str) -> dict[str, Any]:
    """Choose a box around the guess and a minimum, and find the least value within it.

    A "snug" box follows each parameter's own size. A "wide" one reaches 3 to 30 times as far as
    that size or 1, whichever is more.
    """
    model, rng = _model(kind, name), np.random.default_rng(zlib.crc32(f"{name} {box}".encode()))
    guess, low, high, solution = model.guess, model.low, model.high, model.truth
    if solution is None:
        solution = _least(model, guess, _REFERENCE_EVALS).best_x
        solution = guess if solution is None or np.abs(solution).max() > 1e8 else solution
        size = np.maximum(np.abs(solution), np.abs(solution - guess))
        if box == "snug":
            reach = np.where(size > 1e-8, size, 1) * rng.uniform(0.3, 2, (2, len(guess)))
        else:
            reach = np.maximum(size, 1) * 3 * 10 ** rng.random((2, len(guess)))
        low = np.maximum(low, np.minimum(guess, solution) - reach[0])
        high = np.minimum(high, np.maximum(guess, solution) + reach[1])
    model = model._replace(low=low, high=high)
    least = _least(model, solution, 30 if kind == "many minima" else _REFERENCE_EVALS).best
    return {"low": low, "high": high, "least": least, "first": Judge(model, 1).exact(guess)[0]}


@cache
def load(kind: str, name: str, box: str) -> tuple[Model, Targets] | None:
    """Return a problem in its box, or None if no feasible point or no better one is known."""
    (found,) = run_jobs("smooth-cases", prepare, [{"kind": kind, "name": name, "box": box}])
    model = _model(kind, name)._replace(low=np.array(found["low"]), high=np.array(found["high"]))
    least, gap = found["least"], abs(found["first"] - found["least"])
    if not math.isfinite(gap) or (gap <= 1e-9 * abs(least) and kind != "constrained"):
        return None
    return model, Targets(least, max(gap, abs(least), 1e-3) if kind == "constrained" else gap)
