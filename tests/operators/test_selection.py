import itertools
import math
import subprocess
import sys

import numpy as np

from skde.operators.selection import best_of, better, fitness_of, rank

# Results as told, from best to worst.
RANKED = [(-math.inf, 0), (-1, -5), (7, 0), (9, 0.1), (-9, 2), (0, 2), (math.nan, 0)]


def test_feasible_ranks_by_value_then_infeasible_by_violation_then_failed():
    fitness = [fitness_of(float(value), float(violation)) for value, violation in RANKED]
    for (i, first), (j, second) in itertools.product(enumerate(fitness), repeat=2):
        assert better(*first, *second) == (i < j)
    shuffle = np.random.default_rng(0).permutation(len(fitness))
    value, violation = np.array(fitness)[shuffle].T.copy()
    assert shuffle[rank(value, violation)].tolist() == sorted(shuffle)
    assert shuffle[best_of(value, violation)] == 0


def test_all_failures_are_alike():
    failures = [(math.nan, 0.0), (math.inf, 0.0), (1.0, math.nan), (1.0, math.inf)]
    assert {fitness_of(*failure) for failure in failures} == {(math.inf, math.inf)}


def test_kernels_work_where_no_cache_can_be_written():
    # Code given with -c has no file, and so no place for a cache.
    code = "from skde.operators.jit import kernel; print(kernel(lambda x: x + 1)(1))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "2\n"
