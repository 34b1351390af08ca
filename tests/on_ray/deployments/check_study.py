"""One study that loses a node, then its driver, and then goes on under a changed problem."""

import subprocess
import sys
from collections import Counter

import pytest

import skde
from benchmarks.local_ray import MEGABYTE, local_cluster
from tests.execution import backend_suite as suite

ray = pytest.importorskip("ray")

NAMES = "height", "rate"
SCRIPT = """
import pathlib, sys, time, numpy as np, ray, skde
folder, high, doomed = pathlib.Path(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
t = np.linspace(0, 1, 20_000)

def simulate(p):
    with (folder / "calls").open("a") as file:
        file.write(f"{p['height']!r} {p['rate']!r}\\n")
    if ray.get_runtime_context().get_node_id() == doomed and (folder / "doom").exists():
        (folder / "stuck").write_text(f"{p['height']!r} {p['rate']!r}")
        time.sleep(600)
    time.sleep(0.05 if high > 2 else 0.4)
    return skde.Result(residuals=p["height"] * np.exp(-p["rate"] * t) - 3 * np.exp(-1.5 * t))

fit = skde.minimize(
    simulate, {"height": skde.Real(0, high), "rate": skde.Real(0, 4)}, max_evals=200,
    journal=folder / "run.jsonl", allow_changes=True, backend="ray", asynchronous=True,
    random_state=0,
)
print(fit.best_params_["height"], fit.best_params_["rate"], len(fit.best_residuals_))
"""


def finished(journal):
    table = skde.read_journal(journal)
    heights, rates = (table[f"param_{name}"][table["status"] == "complete"] for name in NAMES)
    return [f"{a!r} {b!r}" for a, b in zip(heights.tolist(), rates.tolist(), strict=True)]


def test_no_finished_evaluation_is_repeated(tmp_path):
    wait_until, calls, journal = suite.waiter(), tmp_path / "calls", tmp_path / "run.jsonl"
    calls.touch()
    with local_cluster(1) as cluster:
        node = cluster.add_node(num_cpus=1, object_store_memory=100 * MEGABYTE)
        command = [sys.executable, "-c", SCRIPT, tmp_path]
        with subprocess.Popen([*command, "2", node.node_id]) as driver:
            try:
                wait_until(lambda: calls.read_text().count("\n") >= 12)
                (tmp_path / "doom").touch()
                wait_until((tmp_path / "stuck").exists)
                cluster.remove_node(node, allow_graceful=False)
                wait_until(lambda: (tmp_path / "stuck").read_text() in finished(journal))
                assert driver.poll() is None
            finally:
                driver.kill()
        before, n_calls = finished(journal), calls.read_text().count("\n")
        output = subprocess.check_output([*command, "5", ""], text=True, timeout=suite.PATIENCE)
    made, after = calls.read_text().splitlines(), finished(journal)
    assert not set(made[n_calls:]) & set(before)
    assert set(before) < set(after)
    assert len(after) == 200
    assert len(made) <= 200 + 1 + 3  # the lost one, and those under way at the kill
    assert Counter(made)[(tmp_path / "stuck").read_text()] == 2
    assert list(map(float, output.split()[-3:])) == pytest.approx([3, 1.5, 20_000])
