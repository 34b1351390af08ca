"""Time per evaluation in common ways of use, beside an earlier commit of skde.

Each tree runs in a process of its own, and the two take turns. A figure is the least CPU time over
the rounds, the operating system's share included.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import skde

ROOT = Path(__file__).parent.parent
BOX = [(-5.0, 5.0)] * 10


def sphere(x: np.ndarray) -> float:
    return x.dot(x)


def spheres(x: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", x, x)


def de(max_evals: int, box: Any = BOX, pop_size: int = 50, **more: Any) -> Any:
    arguments: Any = {"max_evals": max_evals, "pop_size": pop_size, "random_state": 0}
    return skde.DifferentialEvolution(box, **arguments, **more)


def ask_and_tell(folder: Path) -> int:
    optimizer = de(10_000)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, sphere(trial.params))
    return optimizer.n_evals_


def journalled(folder: Path) -> int:
    (folder / "run.jsonl").unlink(missing_ok=True)
    return resumed(folder)


def resumed(folder: Path) -> int:
    return de(5000, journal=folder / "run.jsonl").fit(sphere).n_evals_


def named(name: str) -> int:
    arguments: Any = {"max_evals": 100_000, "vectorized": True, "random_state": 0}
    return skde.minimize(spheres, BOX, optimizer=name, **arguments).n_evals_


USES: dict[str, Callable[[Path], int]] = {
    "One ask and tell": ask_and_tell,
    "A journalled fit": journalled,
    "Resuming it": resumed,
    "A callback": lambda _: de(5000).fit(sphere, callback=lambda o: o.best_value_ < 0).n_evals_,
    "L-SHADE, vectorized": lambda _: named("lshade"),
    '"auto", vectorized': lambda _: named("auto"),
    "10 dimensions, vectorized": lambda _: de(20_000).fit(spheres, vectorized=True).n_evals_,
    "1000 dimensions, vectorized": lambda _: (
        de(10_000, BOX * 100, 100).fit(spheres, vectorized=True).n_evals_
    ),
}


def serve() -> None:
    """Time each use that the standard input names, with whichever skde is on the path."""
    with tempfile.TemporaryDirectory() as folder:
        for line in sys.stdin:
            start = time.process_time()
            n_evals = USES[line.strip()](Path(folder))
            print((time.process_time() - start) / n_evals * 1e6, flush=True)


def start_in(tree: Path | str) -> subprocess.Popen[str]:
    command = [sys.executable, "-P", __file__, "--serve"]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(tree)}, **pipes)


def compare(commit: str, rounds: int) -> list[list[str]]:
    """Return a row for each use: today's time, the commit's, and their ratio."""
    archive = subprocess.check_output(["git", "archive", commit, "skde"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive)) as tree:
            tree.extractall(earlier, filter="data")
        least = np.full((len(USES), 2), np.inf)
        with start_in(ROOT) as ours, start_in(earlier) as theirs:
            for _ in range(rounds + 1):  # the first round compiles
                for i, use in enumerate(USES):
                    for j, process in enumerate((ours, theirs)):
                        print(use, file=process.stdin, flush=True)
                        seconds = float(process.stdout.readline())  # type: ignore[union-attr]
                        least[i, j] = min(least[i, j], seconds)
    pairs = zip(USES, least, strict=True)
    return [[use, f"{now:.3g}", f"{then:.3g}", f"{now / then:.2f}"] for use, (now, then) in pairs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="26e3397")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve()
    from benchmarks.runner import markdown_table  # an earlier tree has no such module

    header = ["µs per evaluation", "today", options.commit, "ratio"]
    return print(markdown_table(header, compare(options.commit, options.rounds)))


if __name__ == "__main__":
    main()
