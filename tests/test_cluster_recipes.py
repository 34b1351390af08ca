"""examples/ray_slurm.sh with stand-ins for `srun` and `ray`. No Ray is started."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.execution.backend_suite import PATIENCE, ROOT, is_running

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")

SRUN = """#!/bin/bash
while [[ $1 == --* ]]; do shift; done
exec "$@"
"""
RAY = """#!/bin/bash
role=$([[ " $* " == *" --head "* ]] && echo head || echo worker)
echo "$$ $RAY_AUTH_MODE $RAY_AUTH_TOKEN $*" >"$NOTES/$SLURM_JOB_ID-$role"
[[ $HEAD != dies ]] || exit 1
if [[ $role == head && $HEAD != hangs ]]; then
    mkdir "$RAY_TMPDIR/ray"
    printf "127.0.0.1:$SLURM_JOB_ID" >"$RAY_TMPDIR/ray/ray_current_cluster"
fi
exec sleep 600
"""
# It ends only once both jobs have all their nodes, so they must run side by side.
DRIVER = """
import json, os, pathlib, time
notes = pathlib.Path(os.environ["NOTES"])
while sum(bool(note.read_text()) for note in notes.glob("*-worker")) < 2:
    time.sleep(0.02)
print(json.dumps(dict(os.environ)))
"""


def submit(folder, job_id, command, stand_ins, **settings):
    """Start the script as `sbatch` would, with the programs in `stand_ins` first on the path."""
    programs = folder / f"programs{job_id}"
    programs.mkdir()
    for name, text in stand_ins.items():
        (programs / name).write_text(text)
        (programs / name).chmod(0o755)
    path = os.pathsep.join([str(programs), str(Path(sys.executable).parent), os.environ["PATH"]])
    env = {**os.environ, "PATH": path, "NOTES": str(folder), "SLURM_JOB_ID": str(job_id)}
    env |= {"SLURM_JOB_NUM_NODES": "2", "SLURM_CPUS_PER_TASK": "1", "SLURM_MEM_PER_NODE": "1000"}
    script = ["bash", ROOT / "examples" / "ray_slurm.sh", *command]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(script, env=env | settings, cwd=ROOT, **pipes)


def remove_logs(errors):
    """Remove the folder that a failed job names, which the stand-in has left empty."""
    folder = Path(errors.rpartition("logs stay in ")[2].strip().removesuffix("."))
    folder.rmdir()


def test_two_jobs_on_one_machine_share_nothing_and_leave_nothing(tmp_path):
    command, stand_ins = ["python", "-c", DRIVER], {"srun": SRUN, "ray": RAY}
    jobs = {i: submit(tmp_path, i, command, stand_ins, RAY_ADDRESS="stale:1") for i in (7, 8)}
    seen = {i: json.loads(job.communicate(timeout=PATIENCE)[0]) for i, job in jobs.items()}
    for name in "RAY_AUTH_TOKEN", "RAY_TMPDIR":
        assert seen[7][name] != seen[8][name]
    for i, env in seen.items():
        assert (jobs[i].returncode, env["RAY_ADDRESS"]) == (0, f"127.0.0.1:{i}")
        assert not Path(env["RAY_TMPDIR"]).exists()
        for role, own in ("head", "--port=0"), ("worker", f"--address=127.0.0.1:{i}"):
            pid, mode, token, *options = (tmp_path / f"{i}-{role}").read_text().split()
            assert (mode, token) == ("token", env["RAY_AUTH_TOKEN"])
            assert {own, f"--object-store-memory={200 << 20}", f"--memory={700 << 20}"} < {*options}
            assert not is_running(int(pid))


@pytest.mark.parametrize(
    ("head", "patience", "message"),
    [("dies", "600", "died as it started"), ("hangs", "2", "did not start in 2 s")],
)
def test_a_job_ends_without_its_head(tmp_path, head, patience, message):
    command, stand_ins = ["touch", tmp_path / "ran"], {"srun": SRUN, "ray": RAY}
    job = submit(tmp_path, 7, command, stand_ins, HEAD=head, HEAD_PATIENCE=patience)
    errors = job.communicate(timeout=PATIENCE)[1]
    remove_logs(errors)
    assert job.returncode == 1
    assert message in errors
    assert not (tmp_path / "ran").exists()


def test_a_job_without_a_memory_size_is_refused(tmp_path):
    job = submit(tmp_path, 7, ["true"], {"srun": SRUN, "ray": RAY}, SLURM_MEM_PER_NODE="")
    assert "give sbatch --mem" in job.communicate(timeout=PATIENCE)[1]
    assert job.returncode
