"""Time per evaluation of rand/1/bin on a sphere, beside SciPy, pygmo and fcmaes.

Each figure is the least CPU time over several rounds, after a warm-up. Within a round the
libraries take turns, so that a busy machine slows all of them alike.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pygmo
from fcmaes import decpp
from scipy.optimize import Bounds, differential_evolution

import skde
from benchmarks.runner import markdown_table
from skde.operators.jit import expect_long_run

# Dimensions, members and generations. No run gets near underflow, which slows arithmetic.
SIZES = [(10, 50, 400), (30, 100, 300), (1000, 100, 100)]
F, CR, EDGE = 0.5, 0.9, 5.0


def sphere(x: np.ndarray) -> float:
    return x.dot(x)


def spheres(x: np.ndarray) -> np.ndarray:
    return np.vecdot(x, x)


class PygmoSphere:
    def __init__(self, n_dims: int) -> None:
        self.n_dims = n_dims

    def fitness(self, x: np.ndarray) -> list[float]:
        return [x.dot(x)]

    def get_bounds(self) -> tuple[list[float], list[float]]:
        return [-EDGE] * self.n_dims, [EDGE] * self.n_dims


def run_skde(n_dims: int, members: int, generations: int, vectorized: bool) -> int:
    optimizer = skde.DifferentialEvolution(
        [(-EDGE, EDGE)] * n_dims, max_evals=members * generations, pop_size=members, random_state=0
    )
    return optimizer.fit(spheres if vectorized else sphere, vectorized=vectorized).n_evals_


def run_scipy(n_dims: int, members: int, generations: int, vectorized: bool) -> int:
    result = differential_evolution(
        (lambda x: spheres(x.T)) if vectorized else sphere,
        [(-EDGE, EDGE)] * n_dims,
        strategy="rand1bin",
        mutation=F,
        recombination=CR,
        init=np.random.default_rng(0).uniform(-EDGE, EDGE, (members, n_dims)),
        maxiter=generations - 1,
        tol=0,
        polish=False,
        vectorized=vectorized,
        updating="deferred" if vectorized else "immediate",
        rng=0,
    )
    return members * (result.nit + 1)


def run_pygmo(n_dims: int, members: int, generations: int, native: bool) -> int:
    # pygmo has no sphere in C++. Rosenbrock's is its cheapest function.
    problem = pygmo.rosenbrock(n_dims) if native else PygmoSphere(n_dims)
    de = pygmo.de(gen=generations - 1, F=F, CR=CR, variant=7, ftol=0, xtol=0, seed=0)
    population = pygmo.population(problem, members, seed=0)
    return pygmo.algorithm(de).evolve(population).problem.get_fevals()


def run_fcmaes(n_dims: int, members: int, generations: int, vectorized: bool) -> int:
    # fcmaes has one strategy, its own variant of best/1.
    bounds, rng = Bounds([-EDGE] * n_dims, [EDGE] * n_dims), np.random.default_rng(0)
    if not vectorized:
        budget = members * generations
        return decpp.minimize(sphere, n_dims, bounds, members, budget, f=F, cr=CR, rg=rng).nfev
    de = decpp.DE_C(n_dims, bounds, members, f=F, cr=CR, rg=rng)
    for _ in range(generations):
        de.tell(spheres(de.ask()))
    return members * generations


Contender = Callable[[int, int, int], int]
TABLES: dict[str, dict[str, Contender]] = {
    "Vectorized objective": {
        "skde": partial(run_skde, vectorized=True),
        "SciPy": partial(run_scipy, vectorized=True),
        "pygmo, C++ function": partial(run_pygmo, native=True),
        "fcmaes": partial(run_fcmaes, vectorized=True),
    },
    "One Python call per point": {
        "skde": partial(run_skde, vectorized=False),
        "SciPy": partial(run_scipy, vectorized=False),
        "pygmo": partial(run_pygmo, native=False),
        "fcmaes": partial(run_fcmaes, vectorized=False),
    },
}


def microseconds(
    contenders: dict[str, Contender], size: tuple[int, ...], rounds: int
) -> list[float]:
    """Return each contender's time per evaluation."""
    least = dict.fromkeys(contenders, np.inf)
    for contender in contenders.values():
        contender(size[0], size[1], 3)
    for _ in range(rounds):
        for name, contender in contenders.items():
            start = time.process_time()
            n_evals = contender(*size)
            least[name] = min(least[name], (time.process_time() - start) / n_evals * 1e6)
    return list(least.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    expect_long_run()
    for title, contenders in TABLES.items():
        rows = []
        for size in SIZES:
            ours, *peers = microseconds(contenders, size, rounds)
            cells = [f"{peer:.2f} ({peer / ours:.1f}x)" for peer in peers]
            rows.append([f"{size[0]}, {size[1]}", f"{ours:.2f}", *cells])
        print(f"{title}, in µs per evaluation (and as a multiple of skde's):\n")
        print(markdown_table(["dimensions, members", *contenders], rows), "\n")


if __name__ == "__main__":
    main()
