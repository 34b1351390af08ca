"""examples/ray_slurm.sh with real Ray heads, and a stand-in for `srun`."""

import json

import pytest

from benchmarks.local_ray import private_ray
from tests.execution.backend_suite import PATIENCE
from tests.test_cluster_recipes import SRUN, submit

pytest.importorskip("ray")

DRIVER = """
import json, os, pathlib, subprocess, sys, time, ray, skde
notes = pathlib.Path(os.environ["NOTES"])
ray.init()
(notes / f"{os.environ['SLURM_JOB_ID']}.joined").touch()
while len(list(notes.glob("*.joined"))) < 2:
    time.sleep(0.1)
best = skde.minimize(sum, [(0, 1)], max_evals=4, backend="ray")
from skde_ray import remotes
facts = best.n_evals_, ray.get(remotes.ASKS_FOR_TOKEN.remote()), ray.cluster_resources()["memory"]
print(json.dumps([os.environ["RAY_ADDRESS"], *facts]))
"""


def test_two_jobs_run_side_by_side_on_clusters_of_their_own(tmp_path):
    command = ["python", "-c", DRIVER]
    with private_ray():
        jobs = [
            submit(tmp_path, i, command, {"srun": SRUN}, SLURM_JOB_NUM_NODES="1") for i in (7, 8)
        ]
        ends = [job.communicate(timeout=2 * PATIENCE) for job in jobs]
    assert [job.returncode for job in jobs] == [0, 0], ends
    first, second = (
        json.loads(next(line for line in output.splitlines() if line.startswith('["')))
        for output, _ in ends
    )
    assert first[0] != second[0]
    assert first[1:] == second[1:] == [4, True, 700 << 20]
