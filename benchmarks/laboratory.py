"""A noisy week in a laboratory: 40 experiments, 8 a day, judged by the answer's true value.

    python -m benchmarks.laboratory [--name NAME] [--against NAME] [--design] [--budget 40]

Each name's results are kept, so run it once under each version of skde. The repeats were designed
with ``--design``, on other problems and seeds than are reported without it.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.runner import Job, Record, load_records, markdown_table, run_jobs
from skde._typing import FloatArray

DESIGN = ["peak", "valley", "bbob1", "bbob2", "bbob8", "bbob20"]
HELD_OUT = ["two peaks", "reaction", "catalyst", "bbob3", "bbob6", "bbob9", "bbob18", "bbob21"]
NOISES, LEVELS = ("normal", "heavy-tailed", "growing"), (0.03, 0.1, 0.3)
MODES, A_DAY = ("free", "oven"), 8

Function = Callable[[FloatArray], FloatArray]


def _function(name: str, rng: np.random.Generator) -> tuple[Function, int]:
    """Return a function of rows in the unit cube, and its number of dimensions."""
    if name.startswith("bbob"):
        import minionpy

        problem = minionpy.BBOB2009Functions(int(name[4:]), d := int(rng.choice([2, 5])))
        return lambda u: np.array(problem.cpp_func((10 * u - 5).tolist())), d
    d = int(rng.integers(3, 7))
    centres, turn = rng.uniform(0.1, 0.9, (2, d)), np.linalg.qr(rng.normal(size=(d, d)))[0]
    widths, shifts = 10 ** rng.uniform(-0.6, 0.2, d), rng.uniform(0, 0.3, 3)

    def bowl(u: FloatArray, k: int = 0) -> FloatArray:
        return np.array((((u - centres[k]) @ turn / widths) ** 2).sum(axis=1))

    def reaction(u: FloatArray) -> FloatArray:  # the yield of B in A -> B -> C
        first, second = np.exp(3 * u[:, 0] + u[:, 2] - 2), np.exp(5 * u[:, 0] - 5 + shifts[0])
        time = 10 ** (1.5 * u[:, 1] - 1)
        return first / (first - second) * (np.exp(-first * time) - np.exp(-second * time))

    def catalyst(u: FloatArray) -> FloatArray:  # its last coordinate is one of three choices
        choice = np.minimum(3 * u[:, -1], 2).astype(int)
        return shifts[choice] - 1 / (1 + bowl(np.column_stack([u[:, :-1], (choice + 0.5) / 3])))

    functions: dict[str, Function] = {"valley": bowl, "reaction": reaction, "catalyst": catalyst}
    functions["peak"] = lambda u: -np.exp(-bowl(u))
    functions["two peaks"] = lambda u: -np.maximum(np.exp(-2 * bowl(u)), 0.8 * np.exp(-bowl(u, 1)))
    return functions[name], d


def run(problem: str, noise: str, level: float, mode: str, budget: int, seed: int) -> Record:
    """Return the regret, and how far off the claim is. The unit is the gap from median to best.

    In the mode "oven", the first parameter is fixed for each day: at three values across its range,
    and then where the best so far has it.
    """
    import skde

    rng = np.random.default_rng([seed, *problem.encode(), NOISES.index(noise), int(100 * level)])
    function, d = _function(problem, rng)
    sample = function(u := rng.random((4000, d)))
    centre, least = u[sample.argmin()], sample.min()
    for width in 0.2 * 0.6 ** np.arange(10):
        values = function(near := (centre + width * rng.normal(size=(200, d))).clip(0, 1))
        if values.min() < least:
            centre, least = near[values.argmin()], values.min()
    space: dict[str, Any] = {f"x{j}": skde.Real(0, 1) for j in range(d)}
    space |= {f"x{d - 1}": skde.Categorical([0.1, 0.5, 0.9])} if problem == "catalyst" else {}

    def truth(params: dict[str, float]) -> float:
        value = function(np.array([[params[f"x{j}"] for j in range(d)]]))[0]
        return float((value - least) / (np.median(sample) - least))

    def measure(params: dict[str, float]) -> float:
        error = rng.standard_t(3) / np.sqrt(3) if noise == "heavy-tailed" else rng.normal()
        return (value := truth(params)) + level * error * (0.5 + value if noise == "growing" else 1)

    optimizer = skde.make_optimizer(space, max_evals=budget, noisy=True, random_state=seed)
    days: list[list[tuple[float, ...]]] = []
    with warnings.catch_warnings(action="ignore"):
        while not optimizer.done:
            oven = [0.5, 0.2, 0.8][len(days)] if len(days) < 3 else optimizer.best_params_["x0"]
            batch = optimizer.ask_batch(A_DAY, *[{"x0": oven}] * (mode == "oven"))
            optimizer.tell_batch(batch, list(map(measure, batch.params)))
            days.append([tuple(np.round(list(p.values()), 9)) for p in batch.params])
    regret = truth(optimizer.best_params_)
    return {
        "regret": regret,
        "off": (optimizer.best_value_ - regret) / level,
        "error": optimizer.best_value_error_ / level,
        "repeats": budget - len(set(itertools.chain(*days))),
        "last_day": len(set(days[-1])),
    }


def jobs(design: bool, budget: int, modes: Sequence[str], n_seeds: int) -> Iterator[Job]:
    """Yield the runs."""
    problems, seeds = (DESIGN, range(n_seeds)) if design else (HELD_OUT, range(100, 100 + n_seeds))
    for seed, mode, problem, noise, level in itertools.product(
        seeds, modes, problems, NOISES, LEVELS
    ):
        if mode == "free" or seed % 2:
            own = {"problem": problem, "noise": noise, "level": level, "mode": mode}
            yield own | {"budget": budget, "seed": seed}


def _row(records: list[Record]) -> list[Any]:
    keys = ("regret", "off", "error", "repeats", "last_day")
    regret, off, error, repeats, last_day = np.array([[r[key] for key in keys] for r in records]).T
    accuracy = [
        regret.mean(),
        np.median(regret),
        off.mean(),
        np.abs(off).mean(),
        np.nanmedian(error),
    ]
    return [
        len(records),
        *accuracy,
        np.mean(np.abs(off) <= 2 * error),
        repeats.mean(),
        last_day.mean(),
    ]


def main() -> None:
    """Run what is missing, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--name", default="now", help="under which the results are kept")
    parser.add_argument("--against", nargs="*", default=[], help="names of earlier runs")
    parser.add_argument("--design", action="store_true", help="use the problems of the design")
    parser.add_argument("--budget", type=int, default=40)
    parser.add_argument("--by", default="mode", choices=["mode", "problem", "noise", "level"])
    parser.add_argument("--modes", nargs="+", default=MODES, choices=MODES)
    parser.add_argument("--seeds", type=int, default=4)
    given = parser.parse_args()
    wanted, rows = list(jobs(given.design, given.budget, given.modes, given.seeds)), []
    run_jobs(f"laboratory-{given.name}", run, wanted)
    for group, name in itertools.product(
        dict.fromkeys(job[given.by] for job in wanted), [*given.against, given.name]
    ):
        if records := [
            r for r in load_records(f"laboratory-{name}", wanted) if r[given.by] == group
        ]:
            rows.append([group, name, *_row(records)])
    header = [given.by, "name", "runs", "mean regret", "median", "bias", "mean miss", "error"]
    print(markdown_table([*header, "covered", "repeats", "recipes on the last day"], rows))


if __name__ == "__main__":
    main()
