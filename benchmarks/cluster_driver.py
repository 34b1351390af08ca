"""What an evaluation costs the driver: on Ray beside bare tasks, and as a run grows.

    python -m benchmarks.cluster_driver

The objective is empty, so all that is measured is overhead.
"""

import argparse
import os
import random
import statistics
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import skde
from benchmarks.cluster import BOX, WORKERS
from benchmarks.local_ray import local_cluster
from benchmarks.runner import markdown_table
from skde.operators.jit import expect_long_run

N_TASKS = 3000


class SimulatedCluster(skde.Backend):
    """Keeps `size` calls unfinished, and ends a random one each time that they are all taken."""

    def __init__(self, size: int, n_calls: int) -> None:
        self.size, self.n_calls = size, n_calls

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._function = function
        self._running: list[tuple[Future[Any], Any]] = []
        self._random = random.Random(0)

    @property
    def n_workers(self) -> int:
        return self.size

    def submit(self, payload: Any) -> Future[Any]:
        future: Future[Any] = Future()
        running = self._running
        running.append((future, payload))
        self.n_calls -= 1
        while len(running) >= (self.size if self.n_calls else 1):
            k = self._random.randrange(len(running))
            running[k], running[-1] = running[-1], running[k]
            ending, its_payload = running.pop()
            ending.set_result(self._function(its_payload))
        return future

    def stop(self) -> None:
        pass


def timed(run: Callable[[], object], n: int) -> tuple[float, float]:
    """Return evaluations per second, and the driver's CPU microseconds per evaluation."""
    wall, cpu = time.perf_counter(), time.process_time()
    run()
    return n / (time.perf_counter() - wall), (time.process_time() - cpu) / n * 1e6


def fit(n: int, **options: Any) -> None:
    optimizer = skde.JADE(BOX, max_evals=n, random_state=0)
    optimizer.fit(lambda x: x[0], asynchronous=True, **options)


def simulated_table() -> str:
    def cost(n: int, pending: int) -> str:
        runs = [timed(lambda: fit(n, backend=SimulatedCluster(pending, n)), n) for _ in range(5)]
        return f"{min(cpu for _, cpu in runs):.0f} µs"

    sizes = (16, 1000)
    rows = [[f"{n:,} evaluations", *(cost(n, size) for size in sizes)] for n in (1000, 10_000)]
    return markdown_table(["simulated workers", *(f"{size:,} pending" for size in sizes)], rows)


def ray_table(repeats: int) -> str:
    import ray

    empty: Any = ray.remote(lambda i: 0.0)

    def pid_after_nap(x: Any) -> int:
        time.sleep(0.5)
        return os.getpid()

    def all_at_once() -> None:
        ray.get([empty.remote(i) for i in range(N_TASKS)])

    def one_per_worker() -> None:
        running = [empty.remote(i) for i in range(WORKERS)]
        for i in range(WORKERS, N_TASKS):
            ended, running = ray.wait(running)
            ray.get(ended)
            running.append(empty.remote(i))
        ray.get(running)

    contenders: dict[str, tuple[Callable[[], object], int]] = {
        "bare tasks, all submitted at once": (all_at_once, N_TASKS),
        "bare tasks, one submitted as one ends": (one_per_worker, N_TASKS),
        "skde": (lambda: fit(N_TASKS, backend="ray"), N_TASKS),
        "skde, 1,000 evaluations": (lambda: fit(1000, backend="ray"), 1000),
        "skde, 10,000 evaluations": (lambda: fit(10_000, backend="ray"), 10_000),
        "skde, 1,000 pending": (lambda: fit(N_TASKS, backend="ray", n_jobs=1000), N_TASKS),
    }
    # Every worker must have started, and imported what it needs, before anything is timed.
    nap: Any = ray.remote(pid_after_nap)
    while len(set(ray.get([nap.remote(i) for i in range(WORKERS)]))) < WORKERS:
        pass
    skde.JADE(BOX, max_evals=2 * WORKERS).fit(pid_after_nap, backend="ray", asynchronous=True)
    # In turns, so that a change in the machine's load meets all alike.
    rounds = [[timed(*contender) for contender in contenders.values()] for _ in range(repeats)]
    rows = []
    for k, name in enumerate(contenders):
        rate = statistics.median(results[k][0] for results in rounds)
        share = statistics.median(results[k][0] / results[0][0] for results in rounds)
        cpu = statistics.median(results[k][1] for results in rounds)
        rows.append([name, f"{rate:,.0f}", f"{share:.0%}", f"{cpu:.0f} µs"])
    return markdown_table(["on Ray", "tasks per second", "of the first row", "driver's CPU"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="rounds on Ray; medians are shown")
    repeats = parser.parse_args().repeats
    expect_long_run()
    print(simulated_table(), end="\n\n", flush=True)
    with local_cluster(WORKERS // 2, WORKERS // 2):
        print(ray_table(repeats))


if __name__ == "__main__":
    main()
