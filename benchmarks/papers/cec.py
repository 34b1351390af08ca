"""What the three papers that use CEC 2005 share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import skde
from benchmarks.papers.tables import Published, head_to_head, results_table
from benchmarks.runner import Job, Record
from benchmarks.suites.cec2005 import cec2005

EVALS_PER_DIM = 10_000

# By our label for it, an optimizer's name in the registry and its settings.
Algorithms: TypeAlias = Mapping[str, tuple[str, Mapping[str, Any]]]


def all_jobs(algorithms: Algorithms, functions: Iterable[str], runs: int) -> list[Job]:
    """List `runs` runs of each algorithm on each function."""
    return [
        {"algorithm": algorithm, "function": function, "seed": seed}
        for function in functions
        for algorithm in algorithms
        for seed in range(runs)
    ]


def solve(
    algorithm: tuple[str, Mapping[str, Any]], function: str, n_dims: int, seed: int, **common: Any
) -> Record:
    """Do one run of 100 members. An error that reaches the `target` setting counts as zero."""
    problem = cec2005(function, n_dims, seed)
    name, settings = algorithm
    optimizer = skde.OPTIMIZERS[name](
        problem.bounds,
        max_evals=EVALS_PER_DIM * n_dims,
        pop_size=100,
        random_state=seed,
        **common,
        **settings,
    ).fit(problem.function, vectorized=True)
    solved = optimizer.best_value_ <= common.get("target", 0.0)
    return {"error": 0.0 if solved else optimizer.best_value_, "n_evals": optimizer.n_evals_}


def comparison(
    records: Sequence[Record], published: Mapping[str, Published], labels: Iterable[str]
) -> str:
    """Tabulate the first of `labels` beside its paper, and count its wins over the others."""
    algorithm, *baselines = labels
    wins = "\n".join(f"- {head_to_head(records, algorithm, rival)}" for rival in baselines)
    return f"{results_table(records, published, algorithm, baselines)}\n\n{wins}"
