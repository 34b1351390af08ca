"""The stored samples of each format version, and the problems that they belong to."""

from pathlib import Path

from skde import JADE, Real

SPACE_1 = {"x": Real(0.001, 1, log=True), "shape": [(1,), (1, 2), None], "n": range(5)}
SPACE_2 = {"w": Real(-1, 1, shape=2), "kind": ["a", "b", None]}


def sample(name):
    return Path(__file__).with_name(f"journal-v{name}.jsonl")


def version_2_optimizer(path, max_evals=8):
    arguments = {"noisy": True, "fidelity": (1, 3), "random_state": 0}
    return JADE(SPACE_2, max_evals=max_evals, pop_size=4, journal=path, **arguments)


def version_3_optimizer(path, **arguments):
    space = {"x": Real(0, 2), "n": range(4), "y": Real(0, 1)}
    defaults = {
        "max_evals": 9,
        "pop_size": 4,
        "constraints": lambda p: p["n"] - 2,
        "random_state": 0,
    }
    return JADE(space, journal=path, **defaults | arguments)
