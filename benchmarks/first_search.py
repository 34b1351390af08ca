"""How long the very first search after installing takes, beside RandomizedSearchCV.

Run ``python -m benchmarks.first_search``. Each search has a new process and an empty numba cache,
and is timed from before it imports the search class until `fit` returns.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
from statistics import median

import skde
from benchmarks.runner import markdown_table

SCRIPT = """
import time
from scipy.stats import loguniform, randint, uniform
from sklearn.datasets import load_wine
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
X, y = load_wine(return_X_y=True)
X = (X - X.mean(axis=0)) / X.std(axis=0)
wall, cpu = time.perf_counter(), time.process_time()
{imports}
Search({problem}, n_iter=50, random_state={seed}).fit(X, y)
print(time.perf_counter() - wall, time.process_time() - cpu)
"""
SEARCHES = (
    "from sklearn.model_selection import RandomizedSearchCV as Search",
    "from skde import DESearchCV as Search",
)
PROBLEMS = {
    "SVC, 2 parameters": "SVC(), dict(C=loguniform(1e-2, 1e3), gamma=loguniform(1e-4, 1))",
    "a tree, 8 parameters": """DecisionTreeClassifier(random_state=0), dict(
        criterion=["gini", "entropy"], splitter=["best", "random"], class_weight=[None, "balanced"],
        max_depth=randint(1, 20), min_samples_leaf=randint(1, 20), min_samples_split=randint(2, 20),
        max_features=uniform(0.1, 0.9), ccp_alpha=loguniform(1e-5, 1e-1))""",
}


def first_search(imports: str, problem: str, seed: int) -> list[float]:
    """Return the wall-clock and CPU seconds of one search."""
    code = SCRIPT.format(imports=imports, problem=problem, seed=seed)
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        output = subprocess.check_output([sys.executable, "-c", code], env=environment)
    return list(map(float, output.split()))


def report(runs: int) -> str:
    """Return the table of median times. The searches take turns, so they meet the same load."""
    compileall.compile_dir(skde.__path__[0], quiet=1)  # as pip does when it installs
    rows = []
    for name, problem in PROBLEMS.items():
        times = [[first_search(own, problem, seed) for own in SEARCHES] for seed in range(runs)]
        for k, clock in enumerate(("wall clock", "CPU")):
            theirs, ours = (median(run[s][k] for run in times) for s in range(2))
            rows.append([name, clock, *(f"{t:.2f}" for t in (theirs, ours, ours - theirs))])
    return markdown_table(["seconds", "", "RandomizedSearchCV", "DESearchCV", "longer by"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5, help="seeds per search (default: 5)")
    print(report(parser.parse_args().runs))
