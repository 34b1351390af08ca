"""What a user's own variant can do with the public hooks."""

import numpy as np
import pytest

import skde
from skde.core import NOBODY, LocalSearch, Offspring, Parts, Proposer, Selection
from tests.problems import BOX, drive, sphere


class Plain(skde.Optimizer):
    def _breed(self, population, targets):
        return population.trials(targets, population.draw(targets, 3), 0.6, 0.9)


def run(variant, max_evals=300, **arguments):
    return variant(BOX, max_evals=max_evals, pop_size=10, random_state=0, **arguments).fit(sphere)


def test_a_variants_own_names_collide_with_nothing(tmp_path):
    names = "state run journal given window session probing selects observes accepts_ties parts"
    names += " start end drive give probe probed select observe next_brood make_parts config"

    class Careless(Plain):
        def _setup(self, population):
            for name in names.split():
                setattr(self, f"_{name}", "mine")
            self.results_ = self.best_value_error_ = "mine"

    careless = run(Careless, journal=tmp_path / "run.jsonl")
    assert (careless.best_value_, careless.results_) == (run(Plain).best_value_, "mine")


@pytest.mark.parametrize("name", ["noisy", "fidelity", "n_objectives", "equality_tol"])
def test_a_variant_may_have_an_argument_named_like_a_newer_one(name):
    declared = type("Declared", (Plain,), {"__annotations__": {name: str}, name: "mine"})
    assert run(declared, **{name: "yours"}).best_value_ == run(Plain).best_value_


def test_a_variant_with_a_constructor_of_its_own_runs():
    class ByHand(Plain):
        def __init__(self, space=None, max_evals=None, pop_size=None, random_state=None):
            super().__init__(
                space, max_evals=max_evals, pop_size=pop_size, random_state=random_state
            )

    assert run(ByHand).best_value_ == run(Plain).best_value_


@pytest.mark.parametrize("where", [{}, {"backend": "threads"}, {"vectorized": True}])
def test_fit_goes_through_a_subclasss_ask_and_tell(where):
    class Negating(Plain):
        def tell(self, trial, value, violation=0.0):
            super().tell(trial, -value)

        def tell_batch(self, batch, values, violations=None):
            super().tell_batch(batch, -np.array(values))

    objective = (lambda x: np.ones(len(x))) if where.get("vectorized") else (lambda x: 1.0)
    optimizer = Negating(BOX, max_evals=40, pop_size=10).fit(objective, **where)
    assert set(optimizer.results_["value"]) == {-1}


def test_the_population_grows_shrinks_and_restarts():
    sizes = []

    class Breathing(Plain):
        def _adapt(self, population, generation):
            sizes.append(len(generation))
            assert np.isfinite(population.value).all()
            if len(sizes) == 3:
                population.restart(7)
            elif len(sizes) < 3:
                population.resize([16, 5][len(sizes) - 1])

    optimizer = Breathing(BOX, max_evals=80, pop_size=10, random_state=0)
    drive(optimizer, sphere)
    assert sizes[:5] == [10, 16, 5, 7, 7]
    assert optimizer.best_value_ == optimizer.results_["value"].min()


def test_a_selection_decides_who_stays():
    class Newest(Selection):
        def select(self, population, outcomes):
            for x, value, violation in zip(
                outcomes.x, outcomes.after, outcomes.violation, strict=True
            ):
                self.count = getattr(self, "count", -1) + 1
                population.put(self.count % population.size, x, value, violation)

    class Drifting(Plain):
        def _make_parts(self, population):
            return Parts(selection=Newest())

    optimizer = run(Drifting, 50)
    assert sorted(optimizer.population_[:, 0]) == sorted(optimizer.results_["param_0"][-10:])


def test_a_proposer_and_a_local_search_are_heard():
    class Centre(Proposer):
        def propose(self, population, breed):
            return Offspring(np.array([[0.5, 0.001 * population.n_asked]]))

    class Once(LocalSearch):
        heard = None

        def propose(self, population):
            if self.heard is None:
                self.heard = []
                return Offspring(np.ones((1, 2)), np.array([NOBODY]))
            return None

        def tell(self, population, outcomes):
            self.heard += outcomes.after.tolist()

    class Both(Plain):
        def _make_parts(self, population):
            self.search = Once()
            return Parts(proposer=Centre(), local_search=self.search)

    optimizer = run(Both, 30)
    assert (optimizer.search.heard, optimizer.best_value_) == ([0], 0)
    assert list(optimizer.results_["param_0"]).count(0.5) == 19


@pytest.mark.parametrize("observes", [False, True])
def test_a_local_search_sees_every_result_only_if_it_asks_to(observes):
    seen = []

    class Watching(LocalSearch):
        def propose(self, population):
            return None

        def tell(self, population, outcomes):
            pass

        def observe(self, population, outcomes):
            seen.extend(outcomes.after)

    class Watched(Plain):
        def _make_parts(self, population):
            return Parts(local_search=Watching())

    if observes:
        Watching.observes_results = True
    values = run(Watched, 30).results_["value"].tolist()
    assert seen == (values if observes else [])
