import numpy as np
import pytest
from scipy import stats

import skde


def marks(ax):
    return {dots.get_label(): np.asarray(dots.get_offsets()) for dots in ax.collections}


def labels(ax):
    return [text.get_text() for text in ax.get_xticklabels()]


def drawn(space, tmp_path, objective=lambda params: 1.0, n=20):
    journal = tmp_path / "run.jsonl"
    skde.JADE(space, max_evals=n, journal=journal, random_state=0).fit(objective)
    axes = skde.plot.parameters(journal)
    axes[0].figure.canvas.draw()
    return axes


def test_each_parameter_has_its_own_scale_and_plain_text(optimizer):
    rate, price, depth = skde.plot.parameters(optimizer, ["$rate^{$", "price", "depth"])
    rate.figure.canvas.draw()
    table = skde.read_journal(optimizer.journal)
    complete = table["status"] == "complete"
    assert (rate.get_xlabel(), rate.get_xscale()) == ("$rate^{$", "log")
    points = np.column_stack([table["param_$rate^{$"], table["value"]])
    np.testing.assert_array_equal(marks(rate)["complete"], points[complete])
    assert marks(rate)["best"].tolist() == [[-optimizer.best_value_, optimizer.best_value_]]

    assert labels(price)[1:] == ["None", "1", "'1'"]
    assert marks(price)["failed"][:, 0].round().tolist() == [3] * np.count_nonzero(~complete)
    assert np.all(marks(price)["failed"][:, 1] < 0.5)  # the worse edge, as values are maximised

    n_active = np.count_nonzero(~np.isnan(table["param_depth"]))
    assert 0 < len(marks(depth)["complete"]) == n_active < 60
    assert f"{n_active} of 60" in depth.get_xlabel()


def test_a_search_shows_the_followed_metric_and_no_error_score(search):
    results = search.cv_results_
    for run in (search, search.journal):
        found = marks(skde.plot.parameters(run, "ccp_alpha")[0])
        for status in ("complete", "failed", "raced_out"):
            rows = results["status"] == status
            assert rows.any()
            points = found[status.replace("_", " ")]
            assert points[:, 0].tolist() == results["param_ccp_alpha"][rows].tolist()
            assert np.isfinite(points).all()
        complete = results["mean_test_accuracy"][results["status"] == "complete"]
        assert found["complete"][:, 1].tolist() == complete.tolist()
        assert found["best"].tolist() == [[search.best_params_["ccp_alpha"], search.best_score_]]


@pytest.mark.parametrize(
    ("dimension", "scale", "ticks"),
    [
        (stats.loguniform(1e-3, 1), "log", None),
        (stats.norm(), "linear", None),
        (np.logspace(-3, 3, 20), "log", None),
        (range(1, 200), "linear", None),
        ([100, 1, 10], "linear", ["1", "10", "100"]),
        ([(5,), skde.JADE()], "linear", None),
    ],
)
def test_every_kind_of_dimension_is_within_its_axes(dimension, scale, ticks, tmp_path):
    (ax,) = drawn({"p": dimension}, tmp_path)
    x, (low, high) = marks(ax)["complete"][:, 0], ax.get_xlim()
    assert ax.get_xscale() == scale
    assert low < x.min() < x.max() < high
    assert ticks is None or labels(ax) == ticks


def test_a_name_may_have_a_range_in_one_dict_and_choices_in_another(tmp_path):
    (ax,) = drawn([{"p": skde.Real(1e-3, 1, log=True)}, {"p": ["auto", 0]}], tmp_path, n=40)
    assert ax.get_xscale() == "log"
    assert labels(ax)[-2:] == ["auto", "0"]
    assert np.count_nonzero(marks(ax)["complete"][:, 0] > 1) == 2


def test_one_trial_and_a_name_that_was_never_active(tmp_path):
    space = {"a": skde.Integer(0, 999), "b": skde.Real(1, 9, log=True, when={"a": [0]})}
    a, b = drawn(space, tmp_path, n=1)
    assert len(marks(a)["best"]) == 1
    assert "0 of 1" in b.get_xlabel()


def test_infeasible_and_failed_trials_are_never_best(tmp_path):
    optimizer = skde.JADE([(0, 1)], journal=tmp_path / "run.jsonl")
    optimizer.tell(optimizer.ask(), None)
    (ax,) = skde.plot.parameters(optimizer)
    ax.figure.canvas.draw()
    assert marks(ax).keys() == {"failed"}
    optimizer.tell(optimizer.ask(), 1, violation=2)
    optimizer.ask()
    optimizer.add_result([0.5], 7)
    found = marks(skde.plot.parameters(optimizer)[0])
    assert found["best"].tolist() == found["complete"].tolist() == [[0.5, 7]]
    assert found["infeasible"][:, 1].tolist() == [1]


def test_a_wide_box_is_cut_short_or_chosen_from(tmp_path, plt):
    run = skde.JADE([(0, 1)] * 40, max_evals=3, journal=tmp_path / "run.jsonl").fit(sum)
    with pytest.warns(UserWarning, match="first 30 of 40"):
        assert len(skde.plot.parameters(run)) == 30
    figure, grid = plt.subplots(2, 2)
    axes = skde.plot.parameters(run, [39, 0], ax=grid)
    assert list(axes) == list(grid[0])
    assert [ax.get_xlabel() for ax in figure.axes] == ["x[39]", "x[0]", "", ""]
