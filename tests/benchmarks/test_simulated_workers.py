"""The clock of the scaling benchmark."""

import pytest

import skde
from benchmarks.cluster_scaling.clock import SimulatedWorkers


@pytest.mark.parametrize(("max_pending", "seconds", "busy"), [(None, 15, 1), (2, 60, 0.25)])
def test_the_time_and_the_busy_share_follow_from_the_work(max_pending, seconds, busy):
    workers = SimulatedWorkers(8)
    with workers.clock():
        skde.JADE([(0, 1)], max_evals=40, random_state=0).fit(
            lambda x: workers.sleep(3) or x[0],
            backend=workers,
            asynchronous=True,
            max_pending=max_pending,
        )
    assert (workers.now(), workers.busy()) == (seconds, busy)
