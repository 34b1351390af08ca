"""Kills a journaled run at 20 random moments, restarts it each time, and writes a report.

Usage: python -m tests.execution.killed_driver FOLDER BACKEND...
The lives take turns at the backends. Each is a fork of this process, which saves its imports.
"""

import importlib
import json
import multiprocessing
import random
import sys
import time
from pathlib import Path

import numpy as np

import skde

N_KILLS, N_WORKERS, BUDGET = 20, 2, 240


def fit(objective, journal, **where):
    optimizer = skde.JADE([(-5, 5)] * 3, max_evals=BUDGET, pop_size=8, journal=journal)
    optimizer.set_params(random_state=0).fit(objective, max_pending=5, **where)


def finished_points(journal):
    columns = skde.read_journal(journal)
    points = np.column_stack([columns[f"param_{j}"] for j in range(3)])
    return [str(point) for point in points[columns["status"] == "complete"].tolist()]


def main(folder, backends):
    calls, journal = folder / "calls", folder / "run.jsonl"
    calls.touch()

    def objective(x):
        with calls.open("a") as file:
            file.write(f"{x.tolist()}\n")
        time.sleep(0.012 + 0.002 * abs(x[0]))
        return x @ x

    def n_calls():
        return calls.read_text().count("\n")

    for _ in range(2):  # the second is a replay, so that every kernel is loaded before the forks
        fit(lambda x: x @ x, folder / "whole.jsonl")
    if "ray" in backends:
        # Each life makes its own remote functions, as a new process does. Ray would count a killed
        # driver's tasks against the next one's, and hold those back for up to 10 s each.
        importlib.import_module("ray")
    moments = random.Random(0)
    report = {"n_workers": N_WORKERS, "exit_codes": [], "at_each_kill": []}
    for life in range(N_KILLS + 1):
        where = {"backend": backends[life % len(backends)], "n_jobs": N_WORKERS}
        driver = multiprocessing.get_context("fork").Process(
            target=fit, args=(objective, journal), kwargs=where
        )
        goal = n_calls() + moments.randint(1, 6)
        driver.start()
        if life < N_KILLS:
            while n_calls() < goal and driver.is_alive():
                time.sleep(0.001)
            time.sleep(moments.uniform(0, 0.02))
            driver.kill()
        driver.join()
        report["exit_codes"].append(driver.exitcode)
        report["at_each_kill"].append((n_calls(), finished_points(journal)))
    report["resumed"] = finished_points(journal)
    report["uninterrupted"] = finished_points(folder / "whole.jsonl")
    (folder / "report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
