"""Holds each algorithm to the trials that a seed gave, so that a refactoring cannot change them.

After changing an algorithm on purpose, run ``python -m tests.optimizers.test_seeded_trials NAME``.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.optimizers.conftest import EVERY_OPTIMIZER
from tests.problems import MIXED, Recorded, mixed

RECORD = Path(__file__).with_name("seeded-trials.json")


def ridges(x):
    return float(np.sum(np.abs(x - 1) + np.sin(3 * x)))


def summary(name):
    """Return the mean of the trials in a box and in a named space, to which every trial adds."""
    budget = 24 if name == "screened" else 300
    box, named = Recorded(ridges), Recorded(mixed)
    for space, objective in (([(-5, 5)] * 3, box), (MIXED, named)):
        EVERY_OPTIMIZER[name](space, max_evals=budget, random_state=1).fit(objective)
    numbers = [[point["decay"], point["depth"]] for point in named.points]
    return [*np.mean(box.points, axis=0).tolist(), *np.mean(numbers, axis=0).tolist()]


@pytest.mark.parametrize("name", json.loads(RECORD.read_text()))
def test_a_seed_gives_the_recorded_trials(name):
    assert summary(name) == pytest.approx(json.loads(RECORD.read_text())[name], abs=1e-5)


if __name__ == "__main__":
    record = json.loads(RECORD.read_text())
    record |= {name: np.round(summary(name), 7).tolist() for name in sys.argv[1:]}
    lines = [f'  "{name}": {json.dumps(means)}' for name, means in record.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
