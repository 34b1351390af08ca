"""Asking with some parameters held at given values."""

import itertools
import math
import pickle

import numpy as np
import pytest

import skde
from skde.optimizers import OPTIMIZERS

PLAIN = {"T": skde.Real(20, 170, log=True), "a": skde.Real(0, 1), "b": skde.Real(0, 1)}
NESTED = {
    "kernel": ["linear", "poly", "rbf"],
    "degree": skde.Integer(2, 4, when={"kernel": "poly"}),
    "c": skde.Real(0, 1, when={"degree": [3, 4]}),
    "w": skde.Real(0, 1, shape=2),
}
UNION = [{"k": ["a"], "x": skde.Real(0, 1)}, {"k": ["b", "c"], "x": skde.Real(0, 2), "n": [1, 2]}]


def valley(p):
    """The best a follows T."""
    return 10 * (p["a"] - p["T"] / 200) ** 2 + (p["b"] - 0.3) ** 2 + (p["T"] / 200 - 0.2) ** 2


def week(make, days, n, objective=valley):
    """Ask and tell in batches, with the optimizer that `make` returns for each."""
    asked = []
    for fixed in days:
        batch = (optimizer := make()).ask_batch(n, fixed=fixed)
        optimizer.tell_batch(batch, [objective(p) for p in batch.params])
        asked.append(batch.params)
        assert all(p.items() >= (fixed or {}).items() for p in batch.params)
    return asked


@pytest.mark.parametrize("name", ["auto", *OPTIMIZERS])
def test_every_optimizer_keeps_the_values_learns_and_replays(name, tmp_path):
    def make(journal=None):
        return skde.make_optimizer(PLAIN, name, max_evals=72, journal=journal, random_state=0)

    days = [{"T": 83.4}, {"T": 83.4}, None, {"T": 41.1, "b": 0.7}, *[{"T": 83.4}] * 2]
    unbroken = make()
    asked = week(lambda: unbroken, days, 12)
    assert week(lambda: make(tmp_path / "a.jsonl"), days[:4], 12) == asked[:4]
    assert '"restart"' not in (tmp_path / "a.jsonl").read_text()
    assert len({tuple(p.values()) for day in asked for p in day}) == 72
    assert len({p["T"] for p in asked[2]} - {83.4}) > 0
    assert np.median([*map(valley, asked[-1])]) < np.median([*map(valley, asked[0])])
    assert unbroken.done


@pytest.mark.parametrize(
    ("arguments", "n_before"), [({"max_evals": 60}, 40), ({"max_evals": 2000, "noisy": True}, 400)]
)
def test_a_model_chooses_the_best_for_the_fixed_values(arguments, n_before):
    gaps = []
    for seed in range(3):
        optimizer = skde.make_optimizer(PLAIN, random_state=seed, **arguments)
        week(lambda: optimizer, [None] * (n_before // 8), 8)  # noqa: B023
        gaps += [abs(p["a"] - 0.5) for p in week(lambda: optimizer, [{"T": 100}] * 3, 4)[2]]  # noqa: B023
    assert np.median(gaps) < 0.2  # overwriting T would leave 0.3


@pytest.mark.parametrize("name", ["screened", "jade"])
@pytest.mark.parametrize(
    "more",
    [
        {"noisy": True},
        {"fidelity": (1, 9)},
        {"n_objectives": 2},
        {"n_objectives": 2, "noisy": True, "fidelity": (1, 9)},
        {"constraints": lambda p: [abs(p["a"] + p["b"] + p["T"] / 200 - 1) - 1e-6, p["T"] - 83.4]},
        {"constraints": lambda p: (p["a"] - p["T"] / 100) ** 2 + p["b"] ** 2 - 1e-3},
    ],
    ids=["noisy", "fidelity", "front", "all", "mixture", "curved"],
)
def test_it_combines_with_every_kind_of_problem(more, name, tmp_path):
    def make(journal=None):
        return skde.make_optimizer(
            PLAIN, name, max_evals=30, journal=journal, random_state=0, **more
        )

    def objective(p):
        assert np.all(np.array(more.get("constraints", lambda p: 0)(p)) <= 0)
        value = valley(p) + ("noisy" in more) * 0.01 * next(noise)
        values = [value, -p["b"]] if "n_objectives" in more else value
        return skde.Result(values, constraints=[p["b"] - 0.9])

    noise = itertools.cycle(np.random.default_rng(0).normal(size=30))
    days, unbroken = [{"T": 83.4}, {"T": 41.1}, None, {"T": 83.4}, {"T": 83.4}], make()
    asked = week(lambda: unbroken, days, 6, objective)
    assert list(map(len, asked)) == [6] * 5
    assert week(lambda: make(tmp_path / "a.jsonl"), days, 6, objective) == asked


@pytest.mark.parametrize("name", ["screened", "lshade"])
@pytest.mark.parametrize(
    ("space", "fixed", "implied"),
    [
        (NESTED, {"c": 0.25}, {"kernel": "poly"}),
        (NESTED, {"kernel": "rbf"}, {}),
        ([UNION[0], UNION[1] | {"n": skde.Real(0, 1)}], {"x": 1.5}, {}),
        (UNION, {"n": 2}, {}),
    ],
)
def test_a_fixed_parameter_is_active(space, fixed, implied, name):
    optimizer = skde.make_optimizer(space, name, max_evals=40, random_state=0)
    for day in [None, None, fixed, fixed]:
        batch = (optimizer := pickle.loads(pickle.dumps(optimizer))).ask_batch(8, day)
        optimizer.tell_batch(batch, [len(p) + len(str(p)) / 1e3 for p in batch.params])
    assert len(batch) == 8
    assert all({k: p[k] for k in fixed | implied} == fixed | implied for p in batch.params)


def test_arrays_and_boxes():
    w = skde.JADE(NESTED).ask({"w": [0.1, 0.7]}).params["w"]
    assert w.tolist() == [0.1, 0.7]
    batch = skde.JADE([(0, 1), (1e9, 1e9 + 1)], pop_size=9).ask_batch(fixed={1: 1e9 + 0.25})
    assert batch.params[:, 1].tolist() == [1e9 + 0.25] * 9


@pytest.mark.parametrize("name", ["screened", "jade"])
def test_a_slice_runs_out_before_its_space(name):
    space = {"T": [60, 80], "n": skde.Integer(1, 4), "x": skde.Real(0, 1, when={"T": 60})}
    optimizer = skde.make_optimizer(space, name, constraints=lambda p: p["n"] - 3)
    assert sorted(p["n"] for p in optimizer.ask_batch(8, {"T": 80}).params) == [1, 2, 3]
    with pytest.raises(skde.SearchExhausted, match="no other has fixed"):
        optimizer.ask({"T": 80})
    assert (optimizer.done, optimizer.ask().params["T"]) == (False, 60)
    noisy, count = skde.make_optimizer(space, name, noisy=True), itertools.count()
    assert (
        list(map(len, week(lambda: noisy, [None, {"T": 80}, {"T": 80}], 8, lambda p: next(count))))
        == [8] * 3
    )


def test_enqueued_and_retried_points_wait_for_their_values():
    optimizer = skde.JADE(PLAIN)
    optimizer.tell(optimizer.ask({"T": 50}), math.nan)
    optimizer.retry()
    optimizer.enqueue({"T": 60, "a": 0.1, "b": 0.1})
    assert optimizer.ask({"T": 70}).id == 1
    assert optimizer.ask({"T": 60}).params == {"T": 60, "a": 0.1, "b": 0.1}
    assert optimizer.ask({"T": 50}).id == 0


@pytest.mark.parametrize(
    ("space", "fixed", "message"),
    [
        (PLAIN, {"t": 80}, "fixed holds 't'"),
        (PLAIN, {"T": 180}, r"fixed\['T'\] must be a number from 20"),
        (PLAIN, {"T": 150}, "Nothing can be run with fixed={'T': 150.0}"),
        (PLAIN, [80], "a dict of names"),
        (NESTED, {"degree": 2.5}, r"fixed\['degree'\] must be an integer"),
        (NESTED, {"degree": 2, "c": 0.5}, "'c', which is not active with the 'degree'"),
        (UNION, {"k": "a", "n": 1}, "fits none"),
        ([(0, 1)], {1: 0.5}, "Each key of fixed"),
    ],
)
def test_what_cannot_be_fixed_is_refused_and_changes_nothing(space, fixed, message):
    cheap = {"constraints": lambda p: p["T"] - 100} if space is PLAIN else {}
    refused, other = (skde.JADE(space, random_state=0, **cheap) for _ in range(2))
    with pytest.raises((TypeError, ValueError), match=message):
        refused.ask(fixed)
    assert repr(refused.ask()) == repr(other.ask())
