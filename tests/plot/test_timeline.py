import json

import numpy as np
import pytest

import skde


def bars(ax):
    """Return each row's bars as sorted (start, end) pairs."""
    rows = [[path.vertices[:, 0] for path in row.get_paths()] for row in ax.collections]
    return [sorted((x.min(), x.max()) for x in row) for row in rows]


def test_each_worker_has_a_row_with_its_trials(optimizer):
    ax = skde.plot.timeline(optimizer)
    ax.figure.canvas.draw()
    table = skde.read_journal(optimizer.journal)
    times = np.column_stack([table["started"], table["finished"]]) - table["started"].min()
    assert len(bars(ax)) == len(set(table["worker"]))
    assert sum(map(len, bars(ax))) == 60
    for row, label in zip(bars(ax), ax.get_yticklabels(), strict=True):
        tail = label.get_text().split(" (")[0][-8:]
        mine = [worker.endswith(tail) for worker in table["worker"]]
        np.testing.assert_allclose(row, times[mine], atol=1e-9)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["complete", "failed"]


def test_a_search_has_a_bar_for_each_fold(search, plt):
    ax = plt.subplots()[1]
    assert skde.plot.timeline(search, ax=ax) is ax
    assert len(bars(ax)[0]) == search.journal.read_text().count('"event":"part"') > 16
    assert "raced out" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_vectorized_call_is_one_bar_and_counts_once_as_busy(tmp_path):
    path = tmp_path / "run.jsonl"
    jade = skde.JADE([(0, 1)], max_evals=20, pop_size=10, journal=path)
    jade.fit(lambda x: x[:, 0], vectorized=True)
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    for line in lines:
        if "started" in line:
            start = 0 if line["id"] < 10 else 900
            line.update(worker="$node^{$", started=start, finished=start + 300)
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    ax = skde.plot.timeline(path)
    ax.figure.canvas.draw()
    assert bars(ax) == [[pytest.approx((0, 5)), pytest.approx((15, 20))]]
    assert ax.get_xlabel().startswith("minutes")
    assert ax.get_yticklabels()[0].get_text() == "$node^{$ (50%)"
