import subprocess
import sys

import pytest
from scipy.optimize import OptimizeResult
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import skde
from skde.plot import adaptation, convergence, importance, parameters, pareto, timeline

every_picture = pytest.mark.parametrize(
    "picture", [adaptation, convergence, importance, parameters, timeline]
)


@every_picture
def test_what_is_no_finished_run_is_refused_and_leaves_no_trace(picture, search, tmp_path, plt):
    journal = tmp_path / "run.jsonl"
    for unfitted in (clone(search), skde.JADE([(0, 1)], journal=journal)):
        with pytest.raises(NotFittedError, match="call fit"):
            picture(unfitted)
    with pytest.raises(TypeError, match="run must be a fitted skde optimizer"):
        picture(OptimizeResult(x=0, fun=0))
    with pytest.raises(FileNotFoundError):
        picture(journal)
    assert not plt.get_fignums()


@every_picture
def test_missing_matplotlib_gives_its_install_command(picture, optimizer, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        picture(optimizer)


@every_picture
def test_a_figure_is_no_axes(picture, optimizer, plt):
    with pytest.raises(TypeError, match="ax must be"):
        picture(optimizer, ax=plt.figure())


def test_missing_data_comes_with_the_way_to_get_it(optimizer, tmp_path, plt):
    plain = skde.DifferentialEvolution([(0, 1)], max_evals=5).fit(sum)
    by_hand = skde.JADE([(0, 1)], journal=tmp_path / "run.jsonl")
    by_hand.tell(by_hand.ask(), None)
    for call, message in [
        (lambda: importance(plain), "takes 15 results"),
        (lambda: pareto(plain), "n_objectives"),
        (lambda: parameters(plain, objective=1), "objective must be"),
        (lambda: timeline(by_hand), "ask and tell does not"),
        (lambda: adaptation(plain), "adapts no setting"),
        (lambda: adaptation(optimizer.journal), "Pass the fitted optimizer"),
        (lambda: adaptation(optimizer, "F"), "'mean_F', 'mean_CR'"),
        (lambda: convergence(by_hand), "no evaluation has succeeded"),
        (lambda: convergence([]), "at least one run"),
        (lambda: parameters(optimizer, "prize"), "'price'"),
        (lambda: parameters(optimizer, ax=plt.gca()), "each of the 3 parameters, got 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_plot_loads_on_first_use_and_without_matplotlib():
    code = """
import sys, skde
assert "skde.plot" not in sys.modules and "skde.compat" not in sys.modules
assert skde.plot.convergence and "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
