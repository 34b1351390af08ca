"""The pictures of an optimizer that has no journal, and those of several objectives."""

import numpy as np
import pytest

import skde


def texts(labels):
    return [label.get_text() for label in labels]


def test_no_journal_is_needed():
    space = {"w": skde.Real([0, 5], [1, 6], shape=2), "layers": [(5,), (5, 5)]}
    run = skde.JADE(space, max_evals=20, random_state=0).fit(lambda p: p["w"][1])
    element, layers = skde.plot.parameters(run, ["w[1]", "layers"])
    dots = element.collections[0].get_offsets()
    assert dots[:, 0].tolist() == dots[:, 1].tolist() == run.results_["value"].tolist()
    assert element.get_xlim()[0] > 4
    assert texts(layers.get_xticklabels()) == ["(5,)", "(5, 5)"]
    assert len(skde.plot.timeline(run).collections[0].get_paths()) == 20


def test_importance_has_the_largest_share_on_top(optimizer):
    ax = skde.plot.importance(optimizer)
    ax.figure.canvas.draw()
    assert texts(ax.get_yticklabels())[0] == "$rate^{$"
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(1)


@pytest.fixture(scope="module")
def three():
    def objective(x):
        return skde.Result([x[0], x[0] - x[1], 2 - x[1]], constraints=[x[1] - 0.8])

    arguments = {"n_objectives": 3, "maximize": [False, True, False], "random_state": 0}
    return skde.minimize(objective, [(0, 1)] * 2, max_evals=40, optimizer="gde3", **arguments)


def test_two_objectives_show_the_front_among_the_other_trials(three):
    ax = skde.plot.pareto(three, [2, "value_0"])
    marks = {dots.get_label(): dots.get_offsets().tolist() for dots in ax.collections}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("value_2", "value_0")
    assert sorted(marks["front"]) == sorted(three.pareto_values_[:, [2, 0]].tolist())
    assert len(marks["infeasible"]) == np.count_nonzero(three.results_["violation"]) > 0
    assert sum(map(len, marks.values())) == 40


def test_more_objectives_are_lines_with_the_best_on_top(three):
    ax = skde.plot.pareto(three)
    front = three.pareto_values_
    heights = np.array([line.get_ydata() for line in ax.lines[: len(front)]])
    assert heights.argmax(axis=0).tolist() == (front * [1, -1, 1]).argmin(axis=0).tolist()
    assert texts(ax.texts)[2] == f"{front[:, 1].max():.4g}"


def test_the_other_pictures_take_one_objective(three):
    (line,) = skde.plot.convergence(three, objective=1).lines
    assert line.get_ydata()[-1] == three.pareto_values_[:, 1].max()
    assert skde.plot.parameters(three, objective=2)[0].get_ylabel() == "value_2"
    assert texts(skde.plot.importance(three, objective=2).get_yticklabels())[0] == "x[1]"
