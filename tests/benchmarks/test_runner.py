import numpy as np
import pytest

from benchmarks import runner
from benchmarks.papers.tables import Published, head_to_head, is_reproduced, results_table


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


@pytest.mark.parametrize(
    ("median", "paper", "expected"),
    [
        (2.0, Published(1.0), True),
        (2.1, Published(1.0), False),
        (2.9, Published(1.0, 1.0), True),
        (3.1, Published(1.0, 1.0), False),
        (9e-9, Published(0.0), True),
        (2e-8, Published(0.0), False),
    ],
)
def test_the_rule_for_reproduced(median, paper, expected):
    assert is_reproduced(median, paper) is expected


def test_tables_name_the_misses_and_losses():
    runs = [("a", "F1", 1.0), ("b", "F1", 5.0), ("a", "F2", 9.0), ("b", "F2", 2.0)]
    records = [{"algorithm": a, "function": f, "error": error} for a, f, error in runs]
    table = results_table(records, dict.fromkeys(["F1", "F2", "F3"], Published(1.0)), "a", ["b"])
    assert "| F2 | 1 | 9 | 9 | **no** | 2 |" in table
    assert table.endswith("Reproduced: 1 of 3 (33%). Not reproduced: F2, F3.")
    assert head_to_head(records, "a", "b").endswith("better on 1, level on 0, worse on 1 (F2).")
