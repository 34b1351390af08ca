"""The time and the memory of a search across families on a million rows.

The rows are those of the flights table, drawn with replacement, so the score means nothing.
"""

import resource
import sys
import time

from threadpoolctl import threadpool_limits

from benchmarks.tuning import families, raw_tables
from benchmarks.tuning.unseen import cpu_clock

ROWS, SECONDS = 1_000_000, 60


def report() -> str:
    """Return the seconds of the search, and the most memory that this process has held."""
    X, y = (each.sample(ROWS, replace=True, random_state=0) for each in raw_tables.load("flights"))
    cpu, wall = time.process_time(), time.perf_counter()
    with cpu_clock(), threadpool_limits(1):
        search = families.search(X, y, SECONDS, regression=True)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return (
        f"{ROWS:,} rows of {X.shape[1]} columns with max_time={SECONDS}: {cpu:.1f} CPU seconds, "
        f"{wall:.1f} on the wall, {peak:.1f} GB, {len(search.cv_results_['params'])} candidates."
    )
