"""What a search adds to the time of its fits, when each fit takes 20 ms.

Run ``python -m benchmarks.search_overhead``. Times are CPU times.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from scipy.stats import loguniform, randint, uniform
from sklearn.base import BaseEstimator
from sklearn.model_selection import RandomizedSearchCV
from threadpoolctl import threadpool_limits

from benchmarks.runner import markdown_table
from skde import DESearchCV
from skde.operators.jit import expect_long_run

FIT_SECONDS = 0.02
SPACE = {"a": loguniform(1e-3, 1e3), "b": uniform(0, 1), "c": randint(1, 50), "d": list("xyz")}


class Busy(BaseEstimator):
    """Computes for 20 ms in each fit, and adds up the time spent there."""

    seconds: ClassVar[float] = 0.0

    def __init__(self, a: float = 1.0, b: float = 0.0, c: int = 1, d: str = "x") -> None:
        self.a, self.b, self.c, self.d = a, b, c, d

    def fit(self, X: Any, y: Any) -> Self:
        started = time.process_time()
        while (spent := time.process_time() - started) < FIT_SECONDS:
            pass
        Busy.seconds += spent
        return self

    def score(self, X: Any, y: Any) -> float:
        loss = np.log10(self.a) ** 2 + (self.b - 0.3) ** 2 + abs(self.c - 20) / 50 + (self.d == "x")
        return float(0.3 * np.sin(self.c * y[0]) - loss)


def overhead(search: Any) -> float:
    """Return the time outside of fits as a share of the time inside them."""
    rng = np.random.default_rng(0)
    X, y = rng.random((1000, 20)), rng.random(1000)
    Busy.seconds, started = 0.0, time.process_time()
    search.fit(X, y)
    return (time.process_time() - started) / Busy.seconds - 1


def measure(n_iter: int, seed: int) -> dict[str, float]:
    """Return each search's overhead for one seed."""
    common = {"n_iter": n_iter, "random_state": seed, "refit": False}
    with tempfile.TemporaryDirectory() as folder:
        variants: dict[str, tuple[Any, dict[str, Any]]] = {
            "RandomizedSearchCV": (RandomizedSearchCV, {}),
            "DESearchCV": (DESearchCV, {}),
            'DESearchCV, optimizer="de"': (DESearchCV, {"optimizer": "de"}),
            "DESearchCV, journal": (DESearchCV, {"journal": Path(folder) / "search.jsonl"}),
            "DESearchCV, racing": (DESearchCV, {"racing": True}),
        }
        return {
            name: overhead(search_class(Busy(), SPACE, **common, **options))
            for name, (search_class, options) in variants.items()
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-iter", type=int, default=50, help="candidates, of 5 folds each")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    expect_long_run()
    with threadpool_limits(1):
        measure(15, 0)  # compiles the kernels, or loads them
        runs = [measure(arguments.n_iter, seed) for seed in range(arguments.runs)]
    rows = []
    for name in runs[0]:
        shares = [run[name] for run in runs]
        spread = f"{min(shares):.1%} to {max(shares):.1%}"
        rows.append([name, f"{statistics.median(shares):.1%}", spread])
    print(markdown_table(["search", "added to the fits' time", "range"], rows))


if __name__ == "__main__":
    main()
