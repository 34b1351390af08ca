"""Residuals, from the objective to the table, the journal and the parts."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import skde
from skde import JADE, Result, read_journal
from skde.core import Parts, Proposer
from tests.problems import BOX


def line(x, n=7):
    t = np.linspace(0, 1, n)
    return x[..., :1] + x[..., 1:] * t - (1 + 2 * t + np.sin(40 * t))


def jade(**arguments):
    return JADE(BOX, **{"max_evals": 30, "pop_size": 5, "random_state": 0} | arguments)


@pytest.mark.parametrize("n", [7, 3000])
@pytest.mark.parametrize("running", [{}, {"vectorized": True}, {"backend": "threads"}], ids=str)
def test_residuals_give_the_value_and_outlast_a_resume(tmp_path, running, n):
    def objective(x):
        parts = {"flow": line(x, n), "level": x[..., None, :]}
        return Result(residuals=parts, constraints=x[..., :1] - 0.5)

    plain = jade().fit(objective, **running)
    jade(journal=tmp_path / "j", max_evals=30).fit(objective, callback=lambda o: o.n_evals_ > 12)
    jade(journal=tmp_path / "j").fit(objective, **running)
    for found in plain, jade(journal=tmp_path / "j"):
        x, residuals = found.best_params_, found.best_residuals_
        assert (
            found.best_value_ == plain.best_value_ == pytest.approx(line(x, n) @ line(x, n) + x @ x)
        )
        assert (residuals["flow"].tolist(), residuals["level"].shape) == (
            line(x, n).tolist(),
            (1, 2),
        )
    assert len(list(tmp_path.glob("j.residuals/*"))) <= 8
    assert (tmp_path / "j").stat().st_size < 30 * 13_000


@pytest.mark.parametrize(
    "loss",
    [
        "linear",
        "soft_l1",
        "huber",
        "cauchy",
        "arctan",
        lambda z: np.array([2 * z, 2 + 0 * z, 0 * z]),
    ],
)
def test_a_loss_is_twice_scipys_cost(loss):
    optimizer, x = jade(loss=loss, f_scale=0.7), np.array([0.3, 0.4])
    optimizer.add_result(x, Result(residuals=line(x)))
    expected = 2 * least_squares(line, x, loss=loss, f_scale=0.7, max_nfev=1).cost
    assert optimizer.best_value_ == pytest.approx(expected)
    np.testing.assert_array_equal(optimizer.best_residuals_, line(x))


@pytest.mark.parametrize(("n", "n_counting"), [(7, 30), (3000, 0)])
def test_another_loss_judges_stored_residuals_again(tmp_path, n, n_counting):
    jade(journal=tmp_path / "j").fit(lambda x: Result(residuals=line(x, n)))
    with pytest.raises(skde.JournalError, match="the loss was 'linear'"):
        jade(journal=tmp_path / "j", loss="cauchy").ask()
    with pytest.warns(UserWarning, match=f"{n_counting} of the 30"):
        jade(journal=tmp_path / "j", loss="cauchy", allow_changes=True).ask_batch(0)
    table = read_journal(tmp_path / "j")
    expected = np.log1p(line(np.column_stack([table["param_0"], table["param_1"]]), n) ** 2).sum(1)
    np.testing.assert_allclose(table["value"][table["counts"]], expected[:n_counting])


def test_a_part_sees_a_sketch_that_keeps_distances():
    seen = []

    class Watching(Proposer):
        def propose(self, population, breed):
            return None

        def observe(self, population, outcomes):
            seen.extend(zip(outcomes.x.copy(), outcomes.residuals, strict=True))

    watched = type("Watched", (JADE,), {"_make_parts": lambda *_: Parts(proposer=Watching())})
    watched(BOX, max_evals=9, random_state=0).fit(lambda x: Result(residuals=line(x, 100_000)))
    (first, sketch), *others = seen
    assert sketch.shape == (1024,)
    for x, other in others:
        exact = np.linalg.norm(line(x, 100_000) - line(first, 100_000))
        assert np.linalg.norm(other - sketch) == pytest.approx(exact, rel=0.07)


@pytest.mark.parametrize(
    ("result", "arguments", "message"),
    [
        (Result(1.0, residuals=[1, 2]), {}, "has both"),
        (
            Result(residuals=[1, 2, 3]),
            {},
            r"had the shape \(2,\), and this one has the shape \(3,\)",
        ),
        (Result(residuals=np.array([1j, 2])), {}, "imaginary parts"),
        (Result(residuals=["a", "b"]), {}, "Result.residuals must be numbers"),
        (Result(residuals=[1, 2]), {"maximize": True}, "leave out maximize"),
    ],
)
def test_residuals_that_do_not_fit_are_refused(result, arguments, message):
    optimizer = jade(**arguments)
    optimizer.ask_batch(3)
    optimizer.tell(0, Result(residuals=[np.nan]) if not arguments else None)
    optimizer.tell(1, Result(residuals=[1, 2]) if not arguments else 1.0)
    with pytest.raises(ValueError, match=message):
        optimizer.tell(2, result)
    assert optimizer.results_["status"].tolist() == ["failed", "complete", "pending"]


def test_a_variant_keeps_an_argument_of_its_own_named_loss():
    class Declared(JADE):
        loss: str = "hinge"

    class Constructed(JADE):
        def __init__(self, space, loss=3):
            super().__init__(space, max_evals=9)
            self.loss = loss

    for optimizer in Declared(BOX, max_evals=9), Constructed(BOX):
        assert optimizer.fit(sum).n_evals_ == 9
