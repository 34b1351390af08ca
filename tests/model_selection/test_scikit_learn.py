"""scikit-learn's own checks and installed tests, pointed at DESearchCV."""

import functools
import importlib.util
import inspect
import sys
from unittest import mock

import pytest
import sklearn.model_selection
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import RandomizedSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import estimator_checks_generator

from skde import DESearchCV

pytestmark = pytest.mark.filterwarnings("ignore:The estimator NoCallbackEstimator")

# It expects the very candidates that RandomizedSearchCV samples from one seed.
ABOUT_SAMPLING = {"test_search_with_2d_array"}


class Renamed(DESearchCV):
    """Supplies the one argument that a change of class name can call for."""

    def fit(self, X, y=None, **params):
        if self.refit is False and isinstance(self.scoring, tuple):
            self.objective_metric = self.scoring[0]
        return super().fit(X, y, **params)


def load_installed_tests():
    """Run a private copy of the module in which the name RandomizedSearchCV means ours."""
    origin = importlib.util.find_spec("sklearn.model_selection.tests.test_search").origin
    spec = importlib.util.spec_from_file_location("installed_test_search", origin)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    with mock.patch.object(sklearn.model_selection, "RandomizedSearchCV", Renamed):
        spec.loader.exec_module(module)
    module.check_cv_results_keys = functools.partial(
        module.check_cv_results_keys, extra_keys=("status",)
    )
    return module


def is_ours(case):
    values = getattr(case, "values", case) if not isinstance(case, dict) else ()
    values = values if isinstance(values, tuple | list) else [values]
    return any(value is Renamed or isinstance(value, Renamed) for value in values)


def adopt(test):
    """Return whether `test` uses our class, and drop its cases that are about other searches."""
    found, marks = "RandomizedSearchCV(" in inspect.getsource(test), []
    for mark in getattr(test, "pytestmark", []):
        if mark.name == "parametrize":
            cases = list(mark.args[1])
            ours = [case for case in cases if is_ours(case)]
            found |= bool(ours)
            marks.append(pytest.mark.parametrize(mark.args[0], ours or cases).mark)
        elif mark.name in ("filterwarnings", "skipif"):
            marks.append(mark)
    test.pytestmark = marks
    return found


with mock.patch.object(pytest.mark, "_config", None):
    INSTALLED = {  # scikit-learn has marks of its own, which --strict-markers would refuse
        name: test
        for name, test in vars(load_installed_tests()).items()
        if name.startswith("test_") and name not in ABOUT_SAMPLING and adopt(test)
    }
if "get_n_splits returned" in inspect.getsource(INSTALLED["test_random_search_bad_cv"]):
    del INSTALLED["test_random_search_bad_cv"]  # older releases word this error differently
globals().update(INSTALLED)


def test_the_installed_tests_were_found():
    assert len(INSTALLED) >= 20


def passes(search, check):
    try:
        check(search)
    except Exception:
        return False
    return True


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "name"),
    [(LogisticRegression(), "C"), (make_pipeline(PCA(), Ridge()), "ridge__alpha")],
    ids=["classifier", "regressor"],
)
def test_it_passes_every_estimator_check_that_randomized_search_passes(estimator, name):
    arguments = {"cv": 2, "error_score": "raise", "random_state": 0, "n_iter": 2}
    ours, theirs = (
        cls(estimator, {name: [0.1, 1.0]}, **arguments) for cls in (DESearchCV, RandomizedSearchCV)
    )
    checks = zip(estimator_checks_generator(ours), estimator_checks_generator(theirs), strict=True)
    n_passed = 0
    for (search, check), (peer, same_check) in checks:
        try:
            check(search)
            n_passed += 1
        except Exception:
            if passes(peer, same_check):
                raise
    assert n_passed > 40
