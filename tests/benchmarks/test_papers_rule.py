"""The rule for matching a paper can fail, on either side."""

import pytest

from benchmarks.papers.rule import Published
from benchmarks.papers.tables import counts_table, head_to_head, results_table


@pytest.mark.parametrize(
    ("paper", "median", "verdict"),
    [
        (Published(816.0, 0.03), 816.02, "matches"),
        (Published(816.0, 0.03), 818.0, "worse"),
        (Published(816.0, 0.03), 800.0, "better"),
        # A deviation that reaches past zero leaves nothing better.
        (Published(1.0, 2.0), 0.0, "matches"),
        # Only the printed digits count.
        (Published(4696, 0, digits=4), 4696.29, "matches"),
        (Published(4696, 0, digits=4), 4697.0, "worse"),
        # Each paper has its own zero.
        (Published(0, 0, zero=1e-14), 1e-15, "matches"),
        (Published(0, 0, zero=1e-14), 1e-10, "worse"),
        (Published(6e-14, 2e-14, zero=1e-8), 0.0, "matches"),
        # Without a deviation: halfway to the next baseline on a log scale.
        (Published(1.0, baselines=(100.0, 1e9, 0.01)), 9.9, "matches"),
        (Published(1.0, baselines=(100.0, 1e9, 0.01)), 10.1, "worse"),
        (Published(1.0, baselines=(100.0, 1e9, 0.01)), 0.09, "better"),
        (Published(1.0, baselines=(0.01,)), 1.1, "worse"),
        (Published(1e-243, baselines=(1e-143,), zero=0.0), 1e-200, "matches"),
    ],
)
def test_verdicts(paper, median, verdict):
    assert paper.verdict(median) == verdict


def test_tables_name_the_misses_and_losses():
    runs = [("a", "F1", 1.0), ("b", "F1", 5.0), ("a", "F2", 9.0), ("b", "F2", 0.1)]
    records = [{"algorithm": a, "function": f, "error": error} for a, f, error in runs]
    published = dict.fromkeys(["F1", "F2", "F3"], Published(1.0, 0.5))
    table = results_table(records, published, ["a", "b"])
    assert "| F2 | 1 | 0.5 to 1.5 | worse | 9 | 0.1 |" in table
    counts = counts_table(records, {"a": published, "b": published})
    assert counts.endswith("| a | 1 | 0 | 1 | 1 | F2 |\n| b | 0 | 1 | 1 | 1 | F1 |")
    duel = head_to_head(records, published, "a", "b")
    assert duel.endswith("better on 1, level on 0, worse on 1 (F2).")
