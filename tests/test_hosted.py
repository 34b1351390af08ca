import pytest

import skde
from skde.hosted import HostedSearch
from skde.space import as_space


def new_search(optimizer="de", budget=None, high=9):
    return HostedSearch(optimizer, as_space({"n": skde.Integer(1, high)}), budget=budget, seed=0)


def ask_all(search):
    return sorted(point["n"] for i in range(20) if (point := search.ask(i)))


@pytest.mark.parametrize("optimizer", skde.OPTIMIZERS)
def test_points_that_run_elsewhere_are_not_asked(optimizer):
    search = new_search(optimizer)
    search.watch("running", {"n": 2})
    search.tell("finished", {"n": 3}, 1.0)
    search.add({"n": 4}, 2.0)
    assert ask_all(search) == [1, 5, 6, 7, 8, 9]


def test_a_withdrawn_point_is_asked_again_unless_another_trial_has_it():
    search = new_search(high=3)
    for key, n in ("a", 1), ("b", 2), ("c", 2):
        search.watch(key, {"n": n})
    search.withdraw("a")
    search.withdraw("b")
    assert ask_all(search) == [1, 3]


def test_a_trial_that_ran_elsewhere_than_asked_counts_there():
    search = new_search()
    other = {"n": search.ask("a")["n"] % 9 + 1}
    search.tell("a", other, 1.0)
    assert (search.optimizer.best_params_, search.optimizer.pending_) == (other, [])


def test_an_outgrown_plan_is_replaced_with_nothing_lost():
    search = new_search(budget=12, high=10**6)
    search.add({"n": 1}, -1.0)
    pending = search.ask("pending")
    for key in range(15):
        search.tell(key, search.ask(key), key)
    optimizer = search.optimizer
    assert (optimizer.max_evals, optimizer.n_evals_, optimizer.best_value_) == (100, 15, -1)
    assert [trial.params for trial in optimizer.pending_] == [pending]


def test_trials_from_elsewhere_stand_in_for_the_rest_of_the_design():
    def after_others(sign):
        search = new_search("screened", high=10**6)
        search.tell("own", search.ask("own"), 0.0)
        for key in range(1, 20):
            search.tell(key, {"n": key * 50_000}, sign * key)
        return search.ask("next")

    assert after_others(1) != after_others(-1)


@pytest.mark.parametrize("optimizer", ["de", "screened"])
def test_a_point_withdrawn_after_the_space_was_used_up_is_asked_again(optimizer):
    search = new_search(optimizer, high=3)
    first = search.ask("first")
    assert len(ask_all(search)) == 2
    search.withdraw("first")
    assert (search.ask("again"), search.ask("more")) == (first, None)
