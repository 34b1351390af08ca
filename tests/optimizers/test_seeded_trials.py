"""Holds runs to the trials that a seed gave, so that a refactoring cannot change them.

After changing an algorithm on purpose, run ``python -m tests.optimizers.test_seeded_trials NAME``.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import skde
from tests.optimizers.conftest import EVERY_OPTIMIZER
from tests.problems import MIXED, Recorded, Simulator, mixed

RECORD = Path(__file__).with_name("seeded-trials.json")

# Each kind of problem runs on a plain DE, and on what "auto" picks for a small and a large budget.
KINDS = [
    "noise",
    "fidelity",
    "objectives",
    "constraints",
    "cheap",
    "finite",
    "noise+fidelity",
    "noise+finite",
    "objectives+constraints",
    "fidelity+finite",
    "noise+fidelity+objectives+constraints",
]
RUNS = {"jade": ("jade", 150, 150), "small": ("auto", 22, 22), "large": ("auto", 3000, 150)}
NAMES = [*EVERY_OPTIMIZER, *(f"{run}:{kind}" for run in RUNS for kind in KINDS)]
NAMES.remove("small:cheap")  # its steps to the boundary depend on the processor's rounding


def ridges(x):
    return float(np.sum(np.abs(x - 1) + np.sin(3 * x)))


def summary_of_algorithm(name):
    """Return the mean of the trials in a box and in a named space, to which every trial adds."""
    budget = 24 if name == "screened" else 300
    box, named = Recorded(ridges), Recorded(mixed)
    for space, objective in (([(-5, 5)] * 3, box), (MIXED, named)):
        EVERY_OPTIMIZER[name](space, max_evals=budget, random_state=1).fit(objective)
    numbers = [[point["decay"], point["depth"]] for point in named.points]
    return [*np.mean(box.points, axis=0).tolist(), *np.mean(numbers, axis=0).tolist()]


def summary_of_kind(run, kind):
    """Return the number of trials, and means of the parameters and fidelities by their order."""
    (name, budget, most), simulator = RUNS[run], Simulator(*kind.split("+"))
    optimizer = skde.make_optimizer(
        simulator.space, name, max_evals=budget, random_state=1, **simulator.arguments
    )
    table = optimizer.fit(simulator, callback=lambda o: o.n_evals_ >= most).results_
    columns = [table["param_a"], table["param_b"], table.get("fidelity", [0])]
    return [len(table["id"]), *(np.average(c, weights=np.arange(len(c)) + 1) for c in columns)]


def summary(name):
    return summary_of_kind(*name.split(":")) if ":" in name else summary_of_algorithm(name)


@pytest.mark.parametrize("name", NAMES)
def test_a_seed_gives_the_recorded_trials(name):
    assert summary(name) == pytest.approx(json.loads(RECORD.read_text())[name], abs=1e-5)


if __name__ == "__main__":
    record = json.loads(RECORD.read_text())
    record |= {name: np.round(summary(name), 7).tolist() for name in sys.argv[1:]}
    lines = [f'  "{name}": {json.dumps(means)}' for name, means in record.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
