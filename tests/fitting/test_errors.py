"""The errors of a fit, what the data cannot fix, and rival minima."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

import skde
from skde import Integer, Real, Result
from skde.fitting import scatter
from skde.results.loss import Loss
from tests.fitting.models import BOX, TRUE, Decay, errors_of, five_digits, from_the_best

DECAY = Decay()
BEST, COVARIANCE = DECAY.solved()
ERRORS = errors_of(COVARIANCE)


@pytest.mark.parametrize("rounding", [np.asarray, five_digits])
def test_a_fit_from_wide_bounds_has_scipys_covariance(rounding):
    fit = skde.minimize(Decay(rounding=rounding), BOX, max_evals=200, random_state=0)
    assert_allclose(fit.best_params_, BEST, atol=0.1 * ERRORS.min())
    assert_allclose(fit.best_errors_, ERRORS, 0.02)
    assert_allclose(fit.best_covariance_, COVARIANCE, 0.05)
    assert (fit.unfixed_, fit.rivals_, fit.n_evals_) == ([], [], 200)


@pytest.mark.parametrize(
    "running",
    [{}, {"vectorized": True}, {"backend": "threads", "n_jobs": 2}, {"max_pending": 7}],
    ids=str,
)
def test_the_last_evaluations_measure_the_errors_and_a_resume_agrees(tmp_path, running):
    journal = tmp_path / "j"
    from_the_best(DECAY, BOX, BEST, journal=journal, callback=lambda o: o.n_evals_ > 217, **running)
    fit = from_the_best(DECAY, BOX, BEST, journal=journal, **running)
    assert_allclose(fit.best_errors_, ERRORS, 0.02)
    table = skde.read_journal(journal)
    near = np.flatnonzero(abs(table["value"] - fit.best_value_) < 0.1)[1:]
    assert len(table["id"]) == 240
    assert 4 <= len(near) <= 24
    assert near.min() >= 216
    for again in skde.JADE(BOX, journal=journal, max_evals=240), pickle.loads(pickle.dumps(fit)):
        assert_array_equal(again.best_covariance_, fit.best_covariance_)


@pytest.mark.parametrize("size", [1, 9, None])
def test_a_loop_of_ask_and_tell_gets_them_too(size):
    optimizer = skde.make_optimizer(BOX, "jade", max_evals=240, x0=BEST, random_state=0)
    while not optimizer.done:
        batch = optimizer.ask_batch(size)
        optimizer.tell_batch(batch, DECAY(batch.params))
    assert_allclose(optimizer.best_errors_, ERRORS, 0.02)


@pytest.mark.parametrize("rule", [{"patience": 30}, {"target": 1.0}])
def test_a_stop_rule_waits_for_the_errors(rule):
    fit = from_the_best(DECAY, BOX, BEST, max_evals=5000, pop_size=10, **rule)
    assert (fit.stop_reason_, fit.n_evals_ < 100) == (*rule, True)
    assert_allclose(fit.best_errors_, ERRORS, 0.02)


def test_they_are_in_the_users_units_and_shape():
    space = {"a": Real(1e-6, 1e6, log=True), "w": Real(0, 30, shape=2), "n": Integer(1, 3)}
    space |= {"kind": ["decay", "flat"], "unused": Real(0, 1, when={"kind": "flat"})}

    def objective(p):
        height = p["a"] * (p["kind"] == "decay")
        return Decay(rounding=five_digits)([height, p["w"][0], p["w"][1] + 1000 * (p["n"] - 2)])

    x0 = {"a": BEST[0], "w": BEST[1:], "n": 2, "kind": "decay"}
    fit = from_the_best(objective, space, x0, max_evals=300)
    errors = fit.best_errors_
    assert errors.keys() == fit.best_params_.keys()
    assert_allclose([errors["a"], *errors["w"]], ERRORS, 0.02)
    assert np.isnan([errors["n"], errors["kind"]]).all()
    assert_allclose(fit.best_covariance_[:3, :3], COVARIANCE, 0.05)


def test_absolute_sigma_leaves_the_scatter_out():
    fit = from_the_best(DECAY, BOX, BEST, absolute_sigma=True)
    assert_allclose(fit.best_errors_, ERRORS / np.sqrt(fit.best_value_ / 37), 0.02)


@pytest.mark.parametrize("limit", ["bound", "cheap", "reported"])
def test_a_parameter_at_a_limit_has_no_error_and_the_others_are_those_of_the_rest(limit):
    best, covariance = DECAY.solved(lambda x: np.append(x, 1.2), TRUE[:2])

    def objective(x):
        return Result(residuals=DECAY(x).residuals, constraints=[1.2 - x[2]])

    fit = from_the_best(
        objective if limit == "reported" else DECAY,
        [*BOX[:2], (1.2, 100)] if limit == "bound" else BOX,
        [*best, 1.2],
        constraints=(lambda x: 1.2 - x[2]) if limit == "cheap" else None,
    )
    assert_allclose(fit.best_errors_, [*errors_of(covariance), np.nan], 0.02)


@pytest.mark.parametrize("rounding", [np.asarray, five_digits])
def test_what_the_data_cannot_fix_is_named(rounding):
    def objective(p):
        return Decay(rounding=rounding)([p["a"] * p["b"], p["rate"], p["level"]])

    space = dict.fromkeys(["a", "b", "rate", "level", "idle"], Real(0, 10))
    x0 = {"a": BEST[0] / 2, "b": 2, "rate": BEST[1], "level": BEST[2], "idle": 5}
    fit = from_the_best(objective, space, x0, max_evals=400)
    errors = [fit.best_errors_[name] for name in space]
    assert_allclose(errors, [np.inf, np.inf, *ERRORS[1:], np.inf], 0.02)
    ratio = pytest.approx(-fit.best_params_["b"] / fit.best_params_["a"], rel=0.02)
    assert fit.unfixed_ == [{"a": 1, "b": ratio}, {"idle": 1}]
    assert fit.rivals_ == []


@pytest.mark.parametrize("n", [60, 3000])
@pytest.mark.parametrize("loss", ["soft_l1", "cauchy"])
def test_outliers_do_not_inflate_the_errors_of_a_robust_fit(loss, n):
    decay, settings = Decay(n), {"loss": loss, "f_scale": 0.2}
    clean = errors_of(decay.solved()[1])
    decay.y[5::10] += 50
    fit = from_the_best(decay, BOX, decay.solved(**settings)[0], **settings)
    assert (fit.best_errors_ / clean).tolist() == pytest.approx([1.35] * 3, abs=0.35)


@pytest.mark.parametrize(("name", "is_known"), [("huber", False), ("cauchy", True)])
def test_two_robust_errors_cover_the_truth(name, is_known):
    rng, loss, slopes = np.random.default_rng(0), Loss.of(name, 2), np.vander(np.arange(60.0), 2)
    covered = []
    for y in rng.normal(size=(200, 60)) * rng.choice([1, 30], (200, 60), p=[0.9, 0.1]):
        found = least_squares(
            lambda x, y: slopes @ x - y,
            [0, 0],
            lambda *_: slopes.copy(),
            loss=name,
            f_scale=2,
            args=[y],
        )
        weights = scatter.weights(loss, found.fun)
        variance = scatter.Scatter.of_robust(loss, found.fun, weights, 2, is_known).variance
        errors = errors_of(variance * np.linalg.inv(slopes.T * weights**2 @ slopes))
        covered.append(abs(found.x) < 2 * errors)
    assert 0.93 <= np.mean(covered) <= 0.97


def test_a_sketch_gives_them_to_a_few_percent():
    decay = Decay(20_000)
    best, covariance = decay.solved()
    assert_allclose(from_the_best(decay, BOX, best).best_errors_, errors_of(covariance), 0.07)


def test_only_the_highest_fidelity_counts():
    def objective(x, fidelity):
        return Result(residuals=DECAY(x).residuals * fidelity)

    fit = from_the_best(objective, BOX, BEST, fidelity=(0.1, 1.0), absolute_sigma=True)
    assert_allclose(fit.best_errors_, ERRORS / np.sqrt(fit.best_value_ / 37), 0.02)


def test_the_mirror_image_of_a_fit_is_its_rival():
    def objective(x):
        return DECAY([x[0], x[1] ** 2, x[2]])

    starts = [[BEST[0], sign * BEST[1] ** 0.5, BEST[2]] for sign in (1, -1)]
    steps = np.vstack([np.zeros(3), 1e-4 * np.eye(3), -1e-4 * np.eye(3)])
    fit = from_the_best(objective, [(-10, 10)] * 3, [x + step for x in starts for step in steps])
    (rival,) = fit.rivals_
    assert_allclose(rival.params, fit.best_params_ * [1, -1, 1])
    assert rival.value == pytest.approx(fit.best_value_) == fit.results_["value"][rival.id]


def test_errors_that_cannot_be_trusted_say_so():
    with pytest.warns(UserWarning, match="errors are unknown"):
        assert np.isnan(from_the_best(DECAY, BOX, BEST, max_evals=10).best_errors_).all()
    with pytest.warns(UserWarning, match="has not converged"):
        from_the_best(DECAY, BOX, np.add(BEST, [0.5, 0, 0])).best_errors_  # noqa: B018
    with pytest.warns(UserWarning, match="3 residuals are too few"):
        assert np.isinf(from_the_best(Decay(3), BOX, TRUE).best_errors_).all()
    rng = np.random.default_rng(0)
    rough = Decay(rounding=lambda values: values + rng.normal(0, 3, 40))
    with pytest.warns(UserWarning, match="errors are unknown"):
        from_the_best(rough, BOX, BEST).best_errors_  # noqa: B018


def test_a_run_without_residuals_has_none():
    fit = skde.minimize(sum, BOX, max_evals=5)
    assert [fit.best_errors_, fit.best_covariance_, fit.unfixed_, fit.rivals_] == [None] * 4
