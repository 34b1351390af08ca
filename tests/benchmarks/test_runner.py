import numpy as np
import pytest

from benchmarks import runner


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "RESULTS", tmp_path)
    return tmp_path


def test_only_missing_and_torn_jobs_run_again(results):
    calls = []

    def square(x):
        calls.append(x)
        return {"y": np.int64(x * x)}

    runner.run_jobs("demo", square, [{"x": 1}, {"x": 2}])
    path = results / "demo.jsonl"
    path.write_text(path.read_text()[:-5])
    records = runner.run_jobs("demo", square, [{"x": 3}, {"x": 2}, {"x": 1}])
    assert calls == [1, 2, 3, 2]
    assert [(record["x"], record["y"]) for record in records] == [(3, 9), (2, 4), (1, 1)]
