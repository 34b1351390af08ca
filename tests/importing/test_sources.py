"""Tables of other libraries and of people are read as they are, or refused by row and column."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_classification
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier

import skde
from skde.importing import read_results
from skde.problem.definition import Problem
from skde.space import as_space

pytestmark = pytest.mark.filterwarnings("ignore:Read .* results? from")

SPACE = {"T": skde.Real(50, 100, step=5), "n": skde.Integer(1, 5), "gas": ["Ar", "N2"]}


def as_csv(frame):
    return io.StringIO(frame.to_csv())


@pytest.mark.parametrize("form", [lambda frame: frame, as_csv], ids=["frame", "csv"])
@pytest.mark.parametrize("k", [1, 2])
def test_optunas_table(k, form):
    optuna = pytest.importorskip("optuna")
    study = optuna.create_study(
        directions=["minimize"] * k, sampler=optuna.samplers.RandomSampler(0)
    )

    def objective(trial):
        if trial.number == 1:
            return [math.nan] * k
        x = trial.suggest_float("x", 0, 1)
        if trial.suggest_categorical("c", [None, "a", True]) == "a":
            trial.suggest_int("n", 1, 5)
        trial.set_user_attr("twice", 2 * x)
        if trial.number == 2:
            raise optuna.TrialPruned
        return [math.nan if trial.number == 3 else x, 1 - x][:k]

    study.optimize(objective, 12), study.ask()
    frame = study.trials_dataframe()
    frame["system_attrs_constraints"] = [(x - 0.6, -1.0) for x in frame["params_x"]]
    space = {"x": skde.Real(0, 1), "c": [None, "a", True], "n": skde.Integer(1, 5, when={"c": "a"})}
    run = skde.JADE(space, n_objectives=k)
    with pytest.warns(UserWarning, match="1 without parameters, 1 stopped early, 1 still pend"):
        assert run.add_results(form(frame)) == 10
    table, kept = run.results_, frame.drop([1, 2, 12])
    assert table["param_x"].tolist() == kept["params_x"].tolist()
    assert table["param_c"].tolist() == kept["params_c"].tolist()
    np.testing.assert_array_equal(table["param_n"], kept["params_n"])
    np.testing.assert_array_equal(table["info_twice"], kept["user_attrs_twice"])
    complete = (kept["state"] == "COMPLETE").to_numpy()
    assert np.isnan(table["value" if k == 1 else "value_0"]).tolist() == (~complete).tolist()
    assert ((table["violation"] > 0) == (kept["params_x"] > 0.6))[complete].all()
    assert (table["finished"] >= table["started"]).all()


@pytest.mark.filterwarnings("ignore:(?s).*(fits failed|non-finite)")
def test_the_results_of_a_search():
    X, y = make_classification(60, random_state=0)
    grid = [{"max_depth": [None, 2, -1], "class_weight": [{0: 2, 1: 1}]}, {"ccp_alpha": [0.1]}]
    search = GridSearchCV(DecisionTreeClassifier(random_state=0), grid, cv=2).fit(X, y)
    for source in search, search.cv_results_, as_csv(pd.DataFrame(search.cv_results_)):
        run = skde.JADE(grid, maximize=True)
        assert run.add_results(source) == 4
        assert (run.best_params_, run.best_value_) == (search.best_params_, search.best_score_)
        assert np.isnan(run.results_["value"]).tolist() == [False, False, True, False]
        assert run.done
    with pytest.raises(ValueError, match="meant for maximize=True"):
        skde.JADE(grid).add_results(search)
    search.set_params(scoring=["accuracy", "f1"], refit="f1").fit(X, y)
    with pytest.raises(ValueError, match=r"has mean_test_accuracy, mean_test_f1. Give it the col"):
        skde.JADE(grid, maximize=True).add_results(search.cv_results_)
    run = skde.JADE(grid, maximize=True)
    run.add_results(search)
    assert run.best_value_ == search.best_score_


def test_a_frame_of_polars_and_whole_arrays():
    polars = pytest.importorskip("polars")
    run = skde.JADE({"w": skde.Real(0, 1, shape=2)})
    run.add_results(polars.DataFrame({"w": [[0.5, 1.0], [0.25, 0.0]], "value": [None, 2.0]}))
    assert run.best_params_["w"].tolist() == [0.25, 0]


def test_a_sheet_may_lie_off_the_grid_and_outside():
    sheet = "Runs\nt;N;Gas;Value;by\n82,5;2;ar;1,5;A\n120;2;N2;0,5;B\n"
    sheet += "80;2;He;0;C\n80;3;N2;N/A;\n80;4;N2;;"
    run = skde.JADE(SPACE)
    message = r"Of the 4 new, 2 count: 2 outside .*first in row 4 .*left out: 1 empty"
    with pytest.warns(UserWarning, match=message):
        run.add_results(io.StringIO(sheet))
    assert (run.best_params_, run.best_value_) == ({"T": 82.5, "n": 2, "gas": "Ar"}, 1.5)
    assert run.results_["param_gas"].tolist() == ["Ar", "N2", "He", "N2"]


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("T,n,gas,value\n80,1,Ar,1\n80,,Ar,2", "row 3, column n .* has no value"),
        ("T,n,gas,value\n80,1,Ar,1\n80,1,,2", "row 3, column gas .* has no value"),
        ("T,n,gas,value\n80,1,Ar,1\nhot,1,Ar,2", "row 3, column T .* not a number"),
        ("T,n,gas,value\n80,1,Ar,1\ninf,1,Ar,2", "row 3, column T .* not a finite"),
        ("T,n,gas,value\n80,1,Ar,1\n80,1,Ar,<5", "row 3, column value .* not a number"),
        ("T;n;gas;value\n80;1;Ar;1,234", "row 2, column value .* may mean"),
        ("T,gas,value\n80,Ar,1", "no column 'n'.*previous_values"),
        ("T,n,gas,yield\n80,1,Ar,1", "no column 'value'"),
        ("T,n,gas,param_p,value\n80,1,Ar,3,1", "row 2, column param_p .* the space lacks"),
        ("T,n,gas,value,constraint_c\n80,1,Ar,1,0", "the constraint 'c'"),
    ],
)
def test_what_is_ambiguous_is_refused_and_nothing_is_imported(sheet, message, tmp_path):
    run = skde.JADE(SPACE, journal=tmp_path / "a.jsonl")
    run.tell(run.ask(), 3)
    before = run.journal.read_bytes()
    with pytest.raises(ValueError, match=message):
        run.add_results(io.StringIO(sheet))
    assert (run.journal.read_bytes(), len(run.results_["id"])) == (before, 1)


def test_choices_that_read_alike_are_refused():
    run = skde.JADE({"c": [1, "1", "mm", "MM"]})
    for cell in "1", "Mm":
        with pytest.raises(ValueError, match=r"row 2, column c .* may be the choice"):
            run.add_results(io.StringIO(f"c,value\n{cell},1"))
    assert run.add_results({"c": [1, "MM"], "value": [1, 2]}) == 2


def test_a_result_without_a_constraint_does_not_count_until_it_has_it(tmp_path):
    run = skde.JADE([(0, 1)], journal=tmp_path / "a.jsonl")
    run.tell(run.ask(), skde.Result(3, constraints={"a": -1, "b": -1}))
    table = {"x1": [0.5], "value": [1], "constraint_b": [-1]}
    with pytest.warns(UserWarning, match="1 without a needed output"):
        run.add_results(table)
    assert run.best_value_ == skde.JADE([(0, 1)], journal=run.journal).best_value_ == 3
    run.add_results(table | {"constraint_a": [-1]})
    assert (run.best_value_, len(run.results_["id"])) == (1, 2)


def test_a_run_without_fidelity_takes_only_the_highest():
    table = {"x0": [0.1, 0.2, 0.3], "value": [1, 2, 0], "fidelity": [1, 9, 27]}
    run = skde.JADE([(0, 1)], fidelity=(1, 9))
    assert (run.add_results(table), run.best_value_) == (3, 2)
    assert skde.JADE([(0, 1)]).add_results(table) == 1


def test_a_related_source_may_match_in_part():
    table = {"param_T": [60], "param_old": [1], "param_gas": ["Ar"], "mean_test_score": [0.9]}
    found = read_results(table, Problem(as_space(SPACE)), related=True)
    assert found.points[0].params == {"T": 60, "n": 3, "gas": "Ar"}
    assert (found.unknown, found.signs) == (("n",), (-1,))
    with pytest.raises(ValueError, match="no column 'T'"):
        read_results({"other": [1], "value": [1]}, Problem(as_space(SPACE)), related=True)
