"""The loss on rows that the search never saw, when every searcher gets the same CPU seconds."""

import functools
import pickle
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np
from sklearn import ensemble, metrics, svm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skde
from benchmarks.runner import Record, markdown_table, run_jobs
from benchmarks.tuning import data, peers
from benchmarks.tuning.searchers import results_file
from skde.operators import jit

# The seconds of a search, and the tables.
FAMILIES = {
    "LightGBM": (6, data.TABLES),
    **dict.fromkeys(("HistGradientBoosting", "forest", "SVM"), (4, data.ASIDE)),
}
SPLITS = 3  # of each table


def new_model(family: str, regression: bool) -> Any:
    """Return the untuned model, on one thread."""
    kind = "Regressor" if regression else "Classifier"
    if family == "LightGBM":
        import lightgbm

        return getattr(lightgbm, f"LGBM{kind}")(n_jobs=1, verbose=-1, random_state=0)
    if family == "SVM":
        return make_pipeline(StandardScaler(), svm.SVR() if regression else svm.SVC())
    name = "RandomForest" if family == "forest" else family
    return getattr(ensemble, name + kind)(random_state=0)


def _skde(
    model: Any,
    X: Any,
    y: Any,
    scoring: str,
    seconds: float,
    seed: int,
    share: float = 1,
    **more: Any,
) -> Any:
    options: dict[str, Any] = {
        "n_iter": None,
        "max_time": share * seconds,
        "scoring": scoring,
        "random_state": seed,
    }
    return skde.DESearchCV(model, **options | more).fit(X, y)


METHODS: dict[str, Callable[..., Any]] = {
    "TPE": peers.tpe,
    "FLAML": peers.flaml,
    "untuned": lambda model, X, y, *_: model.fit(X, y),
    "random": peers.random_search,
    "TPE, pruned": functools.partial(peers.tpe, pruned=True),
    "random, ensemble": peers.random_ensemble,
    "skde": _skde,
    "skde, ensemble": functools.partial(_skde, ensemble=True),
    "skde, a third of the time": functools.partial(_skde, share=1 / 3),
    "skde, ensemble, a third of the time": functools.partial(_skde, ensemble=True, share=1 / 3),
    "skde, ensemble, a tenth of the time": functools.partial(_skde, ensemble=True, share=0.1),
}


@contextmanager
def cpu_clock() -> Iterator[None]:
    """Make Python's clocks count this process's CPU time, so that other load costs no searcher."""
    offsets = {name: getattr(time, name)() - time.process_time() for name in ("time", "monotonic")}
    clocks: dict[str, Any] = {
        name: lambda at=at: at + time.process_time() for name, at in offsets.items()
    }
    with mock.patch.multiple(time, **clocks):
        yield


def _applies(method: str, family: str) -> bool:
    if method == "FLAML":
        return family != "SVM"
    # In the shorter searches the peers try too few candidates for these to differ from TPE.
    return family == "LightGBM" or not ("time" in method or method in ("random", "TPE, pruned"))


def _scoring(family: str, table: str) -> str:
    if table in data.REGRESSION:
        return "neg_root_mean_squared_error"
    return "accuracy" if family == "SVM" else "neg_log_loss"


@functools.cache
def _warm_up(family: str, method: str) -> None:
    """Load libraries and compiled code, off the clock."""
    jit.expect_long_run()
    X, _, y, _ = data.split("phoneme", 0)
    with cpu_clock():
        METHODS[method](new_model(family, False), X[:200], y[:200], "accuracy", 0.7, 0)


def run(family: str, method: str, table: str, seed: int) -> dict[str, Any]:
    """Return the loss on the test rows, and what the search and its model cost."""
    X, X_test, y, y_test = data.split(table, seed)
    model, scoring = new_model(family, table in data.REGRESSION), _scoring(family, table)
    with warnings.catch_warnings(action="ignore"):
        _warm_up(family, method)
        started = time.process_time()
        with cpu_clock():
            fitted = METHODS[method](model, X, y, scoring, FAMILIES[family][0], seed)
        searched = time.process_time()
        output = (fitted.predict_proba if scoring == "neg_log_loss" else fitted.predict)(X_test)
        predicted = time.process_time()
    losses = {"neg_log_loss": metrics.log_loss, "accuracy": metrics.zero_one_loss}
    final = fitted.model if method == "FLAML" else getattr(fitted, "best_estimator_", fitted)
    return {
        "loss": losses.get(scoring, metrics.root_mean_squared_error)(y_test, output),
        "seconds": searched - started,
        "microseconds_per_row": 1e6 * (predicted - searched) / len(y_test),
        "megabytes": len(pickle.dumps(final)) / 1e6,
    }


def records(family: str, method: str, n_jobs: int = 1) -> list[Record]:
    """Run what is missing. The records come split by split."""
    common = {"family": family, "method": method}
    tables = FAMILIES[family][1]
    jobs = [common | {"table": table, "seed": seed} for seed in range(SPLITS) for table in tables]
    return run_jobs(results_file("unseen", method), run, jobs, n_jobs)


def relative(
    runs: list[Record], reference: list[Record], only: Collection[str] = data.TABLES
) -> str:
    """Format the geometric mean of the losses' ratios, its error over tables, and the median."""
    by_table: dict[str, list[float]] = {}
    for own, other in zip(runs, reference, strict=True):
        if own["table"] in only:
            by_table.setdefault(own["table"], []).append(np.log(own["loss"] / other["loss"]))
    ratios = np.mean(list(by_table.values()), axis=1)
    error = ratios.std(ddof=1) / np.sqrt(len(ratios))
    return (
        f"{np.expm1(ratios.mean()):+.1%} ± {100 * error:.1f} ({np.expm1(np.median(ratios)):+.1%})"
    )


def _family_report(family: str, methods: list[str], n_jobs: int) -> str:
    wanted = [m for m in dict.fromkeys(["TPE", "FLAML", *methods]) if _applies(m, family)]
    runs = {method: records(family, method, n_jobs) for method in wanted}
    loss = {method: [record["loss"] for record in each] for method, each in runs.items()}
    others = [method for method in runs if not method.startswith("skde")]
    best_peer = min(others, key=lambda method: np.log(loss[method]).mean())
    references = [m for m in dict.fromkeys(["TPE", "FLAML", best_peer]) if m in runs]
    rows = []
    for method, each in runs.items():
        seconds = np.percentile([record["seconds"] for record in each], [50, 0, 100])
        rows.append(
            [
                method,
                *(relative(each, runs[reference]) for reference in references),
                relative(each, runs["TPE"], data.ASIDE),
                "{:.1f} ({:.1f} to {:.1f})".format(*seconds),
                *(
                    np.median([r[key] for r in each])
                    for key in ("microseconds_per_row", "megabytes")
                ),
            ]
        )
    against = [f"against {reference}" for reference in references]
    header = [family, *against, "aside, against TPE", "seconds", "µs a row", "MB"]
    return markdown_table(header, rows)


def report(methods: list[str], n_jobs: int) -> str:
    """Return a table for each family of models."""
    return "\n\n".join(_family_report(family, methods, n_jobs) for family in FAMILIES)
