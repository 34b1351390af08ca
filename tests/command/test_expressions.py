import math
import pickle

import numpy as np
import pytest

import skde
from skde.command.expressions.expression import Expression
from skde.command.rules import ParameterRules
from skde.space import as_space

VALUES = {"a": 0.1, "b": 0.2, "n": 3, "yield": 2.0, "flow rate": 4.0, "µ": 5.0, "kind": "steel"}
VALUES |= {"w": np.array([1.0, 2.0, 5.0]), "on": True, "max": 9}
SPACE = {name: skde.Real(0, 1) for name in "abc"} | {"n": skde.Integer(0, 9)}
SPACE |= {"w": skde.Real(0, 1, shape=3), "kind": ["steel", "brass"]}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - a - b - 0.7", 0.0),
        ("-n^2 + 2 ** -1", -8.5),
        ("2 * n + round(yield) - n // 2 % 5", 7),
        ("`flow rate` \u00d7 µ\n / 1e1", 2.0),
        ("max(max, w) + min(w) + sum(w[1:]) + w[-1]", 22.0),
        ("w / sum(w)", [0.125, 0.25, 0.625]),
        ("cos(pi) + sqrt(abs(-4)) * log10(100)", 3.0),
        ("7.85 if kind == 'steel' and on else 2.7", 7.85),
        ("(a < b < 0.15) + 2 * (kind != 'brass' or false)", 2),
        ("'fine' if n > 2 else 'coarse'", "fine"),
    ],
)
def test_an_expression_gives_what_an_engineer_would_compute(text, value):
    found = pickle.loads(pickle.dumps(Expression(text)))(VALUES)
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize("text", ["1 / (n - 3)", "log(-a)", "(-a) ** 0.5", "n ** n ** n ** n"])
def test_an_undefined_value_is_nan(text):
    assert math.isnan(Expression(text)(VALUES))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a <= 9**9**9", "too large"),
        ("a <= 1e999", "too large"),
        ("a <= " + "9" * 5000, "too large"),
        ("(a + 2) ** 9 ** 9 <= 1", "at all 200 points"),
        ("(" * 500 + "a" + ")" * 500 + " < 1", "150 deep"),
        ("-" * 9000 + "a < 1", "150 deep"),
        ("a" + "+a" * 4000 + " < 1", "150 deep"),
        ("a" + " " * 10_000, "the limit is 10,000"),
        ("__import__('os') < 1", "no function '__import__'"),
        ("a.real < 1", "'.' has no meaning"),
        ("[a] * 9 < 1", "only numbers, names"),
        ("(lambda: 1)() < a", "out of place"),
        ("'x' * 999999999999 == a", "can only be compared"),
        ("kind * 999999999999 < 1", "kind can be '.*', which is no number"),
        ("kind < 1", "no number"),
        ("kind == 'stel'", "Did you mean 'steel'"),
        ("a + b = 1", "compare with =="),
        ("a + b", "must be a comparison"),
        ("", "missing"),
        ("a <= 0,5", "must be a comparison"),
        ("2 a < 1", "missing"),
        ("A < 1", "Did you mean 'a'"),
        ("sqr(a) < 1", "Did you mean 'sqrt'"),
        ("log(a, 2) < 1", "log takes 1"),
        ("w[3] < 1", "indices start at 0"),
        ("w[1:] < w", "arrays of 2 and 3"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_or_an_excess_is_refused_before_any_run(text, cause):
    with pytest.raises(ValueError, match=f"In constraints, .*{cause}"):
        ParameterRules([text]).on(as_space(SPACE))


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        ("a + b <= 0.3", [0]),
        ("0 <= a <= b >= 1", [-0.1, -0.1, 0.8]),
        ("a + b == 0.5", [-0.2, 0.2]),
        ("w[:-1] <= w[1:] and n > 5", [-1, -3, 2]),
        ("kind != 'steel' or n >= 3.5", [0.5]),
    ],
)
def test_each_comparison_gives_a_signed_amount(text, amounts):
    assert ParameterRules([text])(VALUES) == pytest.approx(amounts, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a + b <= 0.3", True),
        ("a + b < 0.3", False),
        ("n < 3", False),
        ("n != 3", False),
        ("n == 3", True),
        ("a * 1e-12 == b * 1e-12", False),
        ("sqrt(a) ** 2 + b - 0.3 == 0", True),
        ("log(-a) <= 1", False),
        ("a > 0 or log(-a) <= 1", True),
    ],
)
def test_a_tie_is_judged_as_on_paper(text, holds):
    assert (ParameterRules([text]).why_ruled_out(VALUES) is None) == holds


def test_an_inactive_parameter_is_at_its_lowest_and_is_not_compared_with():
    space = {"on": [False, True], "a": skde.Real(0, 2), "b": skde.Real(0, 1, when={"on": [True]})}
    rules = ParameterRules(["a + b <= 1", "a <= twice"], {"twice": "2 * b"}).on(as_space(space))
    assert not rules.why_ruled_out({"on": False, "a": 0.9})
    assert "a + b" in rules.why_ruled_out({"on": False, "a": 1.1})
    assert "twice" in rules.why_ruled_out({"on": True, "a": 0.5, "b": 0.1})


@pytest.mark.parametrize("text", ["sum(w) == 1", "sum(w) - 1 == 0"])
def test_an_equality_leaves_a_local_solver_room(text):
    space, best = {"w": skde.Real(0, 1, shape=10)}, np.arange(1, 11) / 55
    rules = ParameterRules([text]).on(as_space(space))
    run = skde.make_optimizer(space, max_evals=600, constraints=rules, random_state=2)
    run.fit(lambda params: np.sum((params["w"] - best) ** 2), callback=lambda r: r.n_evals_ > 150)
    assert run.best_value_ < 1e-7
    assert abs(run.best_params_["w"].sum() - 1) < 1.1e-7
