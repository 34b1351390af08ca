"""CPU time of one ask and tell, by the number of results that are already known."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import skde
from benchmarks.runner import markdown_table
from benchmarks.tuning.searchers import new_study, suggest

SPACE = {
    **{f"x{j}": skde.Real(0, 1) for j in range(5)},
    "depth": skde.Integer(1, 20),
    "kind": ["a", "b", "c"],
}
SIZES = (100, 1000, 10_000)
TIMED = 40  # enough to include the asks at which the length scales are tuned


def _objective(params: dict[str, Any]) -> float:
    smooth = sum((params[f"x{j}"] - 0.3) ** 2 for j in range(5))
    return smooth + abs(params["depth"] - 7) / 20 + 0.1 * (params["kind"] != "b")


def _screened(n_results: int) -> Callable[[], Any]:
    optimizer = skde.ScreenedDE(SPACE, random_state=0)
    for params in skde.JADE(SPACE, random_state=0).ask_batch(n_results).params:
        optimizer.add_result(params, _objective(params))
    return lambda: optimizer.tell(trial := optimizer.ask(), _objective(trial.params))


def _tpe(n_results: int) -> Callable[[], Any]:
    study = new_study("Random", 0)
    study.optimize(lambda trial: _objective(suggest(trial, [SPACE])), n_results)
    study.sampler = new_study("TPE", 0).sampler
    return lambda: study.tell(trial := study.ask(), _objective(suggest(trial, [SPACE])))


def report() -> str:
    """Return milliseconds per trial. The two take turns, so that they meet the same load."""
    rows = []
    for size in SIZES:
        steps = [_tpe(size - TIMED // 2), _screened(size - TIMED // 2)]
        times = np.zeros((2, 1 + TIMED))
        for turn in range(1 + TIMED):
            for i, step in enumerate(steps):
                start = time.process_time()
                step()
                times[i, turn] = 1000 * (time.process_time() - start)
        timed = times[:, 1:]  # the first ask loads the compiled code
        cells = (f"{t.mean():.2f} ± {t.std(ddof=1) / np.sqrt(TIMED):.2f}" for t in timed)
        rows.append([size, *cells])
    return markdown_table(["results", "TPE, ms", "ScreenedDE, ms"], rows)
