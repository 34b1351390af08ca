"""The time of ``skde ask`` and ``skde tell`` beside Optuna's, and the time to open a report.

python -m benchmarks.command_line ask      # each command as a new process, at 1,000 trials
python -m benchmarks.command_line report   # a page of 100,000 trials, in headless Chromium
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

import skde
from benchmarks.browser import chromium, open_page

NAMES = [f"x{j}" for j in range(5)]
SKDE = [sys.executable, "-m", "skde"]
OPTUNA = [sys.executable, "-c", "import sys, optuna.cli; sys.exit(optuna.cli.main())"]

Commands = tuple[list[str], list[str]]  # an ask, and a tell in which "ID" stands for the trial


def skde_study(folder: Path, n_trials: int, optimizer: str) -> Commands:
    """Write a study, and the journal that asking and telling so many trials leaves."""
    study, space = folder / f"{optimizer}.toml", {name: skde.Real(-5, 5) for name in NAMES}
    ranges = "".join(f"{name} = {{ low = -5, high = 5 }}\n" for name in NAMES)
    study.write_text(f'optimizer = "{optimizer}"\nmax_evals = 2000\n[parameters]\n{ranges}')
    run = skde.make_optimizer(space, optimizer, max_evals=2000, journal=study.with_suffix(".jsonl"))
    for _ in range(n_trials):
        trial = run.ask()
        run.tell(trial, sum(x * x - np.cos(6 * x) for x in trial.params.values()))
    return [*SKDE, "ask", str(study)], [*SKDE, "tell", str(study), "ID", "1.5"]


def optuna_study(folder: Path, points: np.ndarray, kind: str) -> Commands:
    """Store as many results for Optuna, whose `ask` then uses its default sampler."""
    import optuna
    from optuna.storages.journal import JournalFileBackend, JournalStorage

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ranges: dict = dict.fromkeys(NAMES, optuna.distributions.FloatDistribution(-5, 5))
    url = str(folder / "optuna.log") if kind == "journal" else f"sqlite:///{folder}/optuna.db"
    storage = JournalStorage(JournalFileBackend(url)) if kind == "journal" else url
    study = optuna.create_study(storage=storage, study_name="study")
    for x in points:
        params = dict(zip(NAMES, x.tolist(), strict=True))
        study.add_trial(optuna.create_trial(params=params, distributions=ranges, value=x @ x))
    one = json.loads(optuna.distributions.distribution_to_json(ranges[NAMES[0]]))
    common = ["--storage", url, "--study-name", "study"]
    return (
        [*OPTUNA, "ask", *common, "--search-space", json.dumps(dict.fromkeys(NAMES, one))],
        [*OPTUNA, "tell", *common, "--trial-number", "ID", "--values", "1.5"],
    )


def measure(command: list[str]) -> tuple[float, float]:
    """Return the CPU seconds and the elapsed seconds of a command."""
    before, started = os.times(), time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4]), time.perf_counter() - started


def ask_and_tell(folder: Path, n_trials: int, n_runs: int) -> None:
    """Let the contestants take turns. A first round, which warms the caches, is not counted."""
    points = np.random.default_rng(0).uniform(-5, 5, (n_trials, len(NAMES)))
    studies = {f"skde, {name}": skde_study(folder, n_trials, name) for name in ("auto", "screened")}
    studies |= {f"optuna, {k}": optuna_study(folder, points, k) for k in ("journal", "sqlite")}
    times = defaultdict(list)
    for run in range(n_runs + 1):
        for name, (ask, tell) in studies.items():
            tell = [str(n_trials + run) if word == "ID" else word for word in tell]
            times[name].append([*measure(ask), *measure(tell)])
    print(
        "| | ask, CPU s | ask, elapsed s | tell, CPU s | tell, elapsed s |\n" + "| --- " * 5 + "|"
    )
    for name, rows in times.items():
        medians = (f"{statistics.median(column):.2f}" for column in zip(*rows[1:], strict=True))
        print(f"| {name} | {' | '.join(medians)} |")


def report(folder: Path, n_trials: int, n_runs: int) -> None:
    """Write the page of a run in 10 dimensions, and open it."""
    run = skde.JADE([(-5, 5)] * 10, max_evals=n_trials, random_state=0)
    run.fit(lambda x: (x**2 - np.cos(6 * x) + 1) @ 2.0 ** np.arange(10), vectorized=True)
    started = time.process_time()
    page = skde.report(run, folder / "run.html")
    print(
        f"{page.stat().st_size / 1e6:.1f} MB, written in {time.process_time() - started:.1f} CPU s"
    )
    with chromium() as browser:
        for i in range(n_runs):  # under a new name, so that nothing is cached
            drawn = open_page(browser, Path(shutil.copy(page, folder / f"{i}.html")))
            script = "return performance.getEntriesByType('navigation')[0].domInteractive / 1000"
            print(f"table after {browser.execute_script(script):.1f} s, all after {drawn:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["ask", "report"])
    parser.add_argument("--trials", type=int)
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    benchmark, n_trials = (ask_and_tell, 1000) if options.what == "ask" else (report, 100_000)
    with tempfile.TemporaryDirectory() as folder:
        benchmark(Path(folder), options.trials or n_trials, options.runs)


if __name__ == "__main__":
    main()
