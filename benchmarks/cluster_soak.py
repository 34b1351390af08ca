"""2,000 evaluations on a Ray cluster that keeps going wrong, against the same run undisturbed.

    python -m benchmarks.cluster_soak

One healthy node stays. Others join, and are killed in the middle of their evaluations. On every
second one Ray kills tasks for memory, because its threshold is set low: no memory is really filled.
"""

import argparse
import itertools
import tempfile
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import skde
from benchmarks.local_ray import MEGABYTE, add_node_short_of_memory, local_cluster
from benchmarks.runner import markdown_table
from skde.execution.retries import RetryPolicy

SECONDS = 0.2  # of sleep in each evaluation
NODE_LIFE = {True: 30.0, False: 8.0}  # seconds, by whether it is short of memory


def disturb(cluster: Any, run: Future[Any], counts: Counter[str]) -> None:
    """Add a node and kill it, until the run ends."""
    for is_short in itertools.cycle((True, False)):
        try:
            if is_short:
                node = add_node_short_of_memory(cluster, 2)
            else:
                node = cluster.add_node(num_cpus=2, object_store_memory=100 * MEGABYTE)
        except Exception:  # on a busy machine, Ray may give up on a node that starts slowly
            counts["nodes that failed to start"] += 1
            if counts["nodes that failed to start"] > 1:
                return
            continue
        if wait([run], NODE_LIFE[is_short]).done:
            return
        cluster.remove_node(node, allow_graceful=False)
        counts["nodes killed"] += 1


def fit(journal: Path, n_evals: int, seconds: float, **where: Any) -> skde.Optimizer:
    def objective(x: np.ndarray) -> float:
        time.sleep(seconds)
        return x @ x

    optimizer = skde.JADE([(-5, 5)] * 8, max_evals=n_evals, journal=journal, random_state=0)
    return optimizer.fit(objective, max_pending=48, **where)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evals", type=int, default=2000)
    n_evals = parser.parse_args().evals
    counts: Counter[str] = Counter()
    delay = RetryPolicy.delay

    def count_death(policy: RetryPolicy, trial: Any, deaths: Any, error: Any) -> float | None:
        counts[f"evaluations ended by {str(error).split(':')[0]}"] += 1
        return delay(policy, trial, deaths, error)

    with tempfile.TemporaryDirectory() as folder:
        journals = Path(folder, "calm.jsonl"), Path(folder, "disturbed.jsonl")
        fit(journals[0], n_evals, 0)
        with local_cluster(6) as cluster, mock.patch.object(RetryPolicy, "delay", count_death):
            with ThreadPoolExecutor(1) as thread:  # only the main thread may add a node
                run = thread.submit(fit, journals[1], n_evals, SECONDS, backend="ray")
                disturb(cluster, run, counts)
            run.result()
        calm, disturbed = map(skde.read_journal, journals)
    n_failed = np.count_nonzero(disturbed["status"] != "complete")
    is_same = np.array_equal(calm["value"], disturbed["value"])
    rows = [*counts.items(), ("failed trials", n_failed), ("every value as undisturbed", is_same)]
    print(markdown_table([f"{n_evals:,} evaluations", ""], rows))
    raise SystemExit(bool(n_failed) or not is_same)


if __name__ == "__main__":
    main()
