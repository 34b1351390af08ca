import math

import numpy as np
import pytest

import skde


def told(values, **arguments):
    optimizer = skde.JADE([(0, 1)], random_state=0, **arguments)
    for value in values:
        optimizer.tell(optimizer.ask(), value)
    return optimizer


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", ["optimizer", "search"])
def test_a_run_and_its_journal_give_the_line_in_history(name, request):
    run = request.getfixturevalue(name)
    lines = skde.plot.convergence(run, run.journal).lines
    assert len(lines) == 2
    for line in lines:
        np.testing.assert_array_equal(line.get_xdata(), run.history_["n_evals"])
        np.testing.assert_array_equal(line.get_ydata(), run.history_["best_value"])


def test_a_journal_ranks_added_infeasible_and_failed_results_as_the_optimizer_does(tmp_path):
    optimizer = told([None], journal=tmp_path / "run.jsonl")
    for value, violation in [(1, 2), (5, 1), (9, 0), (0, 1), (math.inf, 0)]:
        optimizer.tell(optimizer.ask(), value, violation)
    optimizer.add_result([0.5], 3)
    optimizer.tell(optimizer.ask(), 4)
    for line in skde.plot.convergence([optimizer, optimizer.journal]).lines:
        np.testing.assert_array_equal(line.get_ydata(), [math.nan, 1, 5, 9, 9, 9, 3])


def test_runs_are_labelled_in_plain_text_on_the_given_axes(optimizer, plt):
    ax = plt.subplots()[1]
    assert skde.plot.convergence(optimizer, optimizer, optimizer.journal, ax=ax) is ax
    skde.plot.convergence({"$x_{$": optimizer}, ax=ax)
    assert legend_of(ax) == ["JADE #1", "JADE #2", "_$a^{$", "$x_{$"]
    assert len(plt.get_fignums()) == 1
    ax.figure.canvas.draw()


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([3], "linear"),
        ([0, 0], "linear"),
        ([1, 1e-9, -1], "linear"),
        ([10, 1e-9], "log"),
        ([10, 1e-9, 0], "symlog"),
        ([-1e-9, -10], "symlog"),
        ([1e30, 5e-324, 0], "symlog"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_scale_shows_every_value(values, scale):
    ax = skde.plot.convergence(told(values))
    ax.figure.canvas.draw()
    low, high = ax.get_ylim()
    assert ax.get_yscale() == scale
    assert low <= min(values) <= max(values) <= high


def test_adaptation_draws_history_with_sizes_on_a_second_scale():
    lshade = skde.LSHADE([(0, 1)] * 2, max_evals=300, random_state=0).fit(sum)
    ax = skde.plot.adaptation(lshade)
    left, right = ax.figure.axes
    assert left is ax
    assert legend_of(ax) == ["mean_F", "mean_CR", "pop_size"]
    assert [line.get_label() for line in right.lines] == ["pop_size"]
    for line in (*left.lines, *right.lines):
        np.testing.assert_array_equal(line.get_ydata(), lshade.history_[line.get_label()])
    assert len(skde.plot.adaptation(lshade, "pop_size").figure.axes) == 1


def test_adaptation_takes_a_search(search):
    assert legend_of(skde.plot.adaptation(search)) == ["mean_F", "mean_CR"]
