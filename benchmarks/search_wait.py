"""How long a small search on two workers takes, beside RandomizedSearchCV.

    python -m benchmarks.search_wait

Each round starts a new Python for each contender, which repeats the same search: an SVC on the wine
data, with 20 candidates. The first search is timed from before its class is imported.
"""

import argparse
import importlib
import json
import statistics
import subprocess
import sys
import time

import numpy as np
import psutil
from scipy.stats import loguniform
from sklearn.datasets import load_wine
from sklearn.svm import SVC

CONTENDERS = {"RandomizedSearchCV": "sklearn.model_selection", "DESearchCV": "skde"}
N_SEARCHES = 6


def clocks() -> np.ndarray:
    """Return the time, and the CPU time of this process and its live workers."""
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return np.array([time.perf_counter(), sum(sum(each.cpu_times()[:2]) for each in family)])


def time_searches(name: str) -> list[list[float]]:
    """Return the seconds, and the CPU seconds, of each of several searches in a row."""
    X, y = load_wine(return_X_y=True)
    space = {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-6, 1)}
    seconds = []
    for seed in range(N_SEARCHES):
        started = clocks()
        search = getattr(importlib.import_module(CONTENDERS[name]), name)
        search(SVC(), space, n_iter=20, n_jobs=2, random_state=seed).fit(X, y)
        seconds.append((clocks() - started).tolist())
    return seconds


def report(n_rounds: int) -> str:
    """Return the median times, and the median of each round's ratio."""
    from benchmarks.runner import markdown_table

    def in_new_process(name: str) -> list[float]:
        command = [sys.executable, "-m", "benchmarks.search_wait", "--only", name]
        first, *later = json.loads(subprocess.check_output(command))
        return [*first, *np.median(later, axis=0)]

    rounds = [[in_new_process(name) for name in CONTENDERS] for _ in range(n_rounds)]
    rows = []
    for k, label in enumerate(
        ["a process's first search", "its CPU time", "a later one", "its CPU time"]
    ):
        pairs = [(theirs[k], ours[k]) for theirs, ours in rounds]
        times = [f"{statistics.median(column):.2f} s" for column in zip(*pairs, strict=True)]
        ratios = [ours / theirs for theirs, ours in pairs]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        rows.append([label, *times, f"{statistics.median(ratios):.2f}", spread])
    return markdown_table(["", *CONTENDERS, "ratio", "range"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", choices=CONTENDERS, help="print one contender's seconds as JSON")
    arguments = parser.parse_args()
    print(json.dumps(time_searches(arguments.only)) if arguments.only else report(arguments.rounds))


if __name__ == "__main__":
    main()
