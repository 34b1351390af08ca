"""What skde costs outside of a generation: a single ask, the import, compiling, memory, replay."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import skde
from benchmarks.runner import markdown_table
from skde.operators.jit import expect_long_run

BOX = [(-5, 5)] * 10
FIT = (
    "skde.DifferentialEvolution([(-5, 5)] * 10, max_evals={}, pop_size=50)"
    ".fit(lambda x: abs(x - 1).sum(axis=1), vectorized=True)"
)


def in_new_process(setup: str, timed: str, **environment: str) -> tuple[float, float]:
    """Return the CPU seconds that `timed` takes, and the process's peak megabytes."""
    code = (
        f"import time; {setup}; start = time.process_time(); {timed};"
        "peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0];"
        "print(time.process_time() - start, int(peak) / 1024)"
    )
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    seconds, megabytes = map(float, output.split())
    return seconds, megabytes


def ask_and_tell(optimizer: skde.Optimizer, n: int) -> float:
    """Return the CPU seconds that `n` single asks and tells take."""
    start = time.process_time()
    for _ in range(n):
        trial = optimizer.ask()
        optimizer.tell(trial, abs(trial.params[0]) + trial.params[1] ** 2)
    return time.process_time() - start


def replay(algorithm: type[skde.Optimizer], n: int, folder: str) -> float:
    """Return the CPU seconds that it takes to resume a journal of `n` results."""
    path = Path(folder, f"{algorithm.__name__}.jsonl")
    ask_and_tell(algorithm(BOX, max_evals=n, journal=path, random_state=0), n)
    start = time.process_time()
    assert algorithm(BOX, max_evals=n, journal=path, random_state=0).n_evals_ == n
    return time.process_time() - start


def main() -> None:
    expect_long_run()
    single = min(ask_and_tell(skde.DifferentialEvolution(BOX), 20_000) for _ in range(5)) * 50
    extra = min(
        in_new_process("import sklearn.base", "import skde.optimizers")[0] for _ in range(3)
    )
    rows = [
        ["one `ask` and `tell`, 10 dimensions", f"{single:.1f} µs"],
        ["importing the optimizers, after `import sklearn.base`", f"{extra:.2f} s"],
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name in ("compiling, in the first long `fit` ever", "loading that in a later process"):
            setup = "import skde.optimizers, skde.operators.jit as jit; jit.expect_long_run()"
            seconds, _ = in_new_process(setup, FIT.format(500), NUMBA_CACHE_DIR=folder)
            rows.append([name, f"{seconds:.1f} s"])
        for n in (10**6, 10**7):
            _, peak = in_new_process("import skde", FIT.format(n), NUMBA_CACHE_DIR=folder)
            rows.append([f"peak memory of the process, {n:,} evaluations", f"{peak:.0f} MB"])
        for algorithm, n in ((skde.JADE, 100_000), (skde.ScreenedDE, 500)):
            name = f"resuming `{algorithm.__name__}` from a journal of {n:,} results"
            rows.append([name, f"{replay(algorithm, n, folder):.1f} s"])
        path = str(Path(folder, "JADE.jsonl"))
        uses = {
            "`read_journal`": ("import skde.journal", f"skde.read_journal({path!r})"),
            "resuming": (
                f"import skde; skde.JADE({BOX}, max_evals=6000).fit(sum)",
                f"skde.JADE({BOX}, max_evals=100_000, journal={path!r}, random_state=0).done",
            ),
        }
        for name, (setup, use) in uses.items():
            added = in_new_process(setup, use)[1] - in_new_process(setup, "pass")[1]
            rows.append([f"memory that {name} adds, 100,000 results", f"{added:.0f} MB"])
    print(markdown_table(["what", "CPU time or memory"], rows))


if __name__ == "__main__":
    main()
