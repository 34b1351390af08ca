"""scikit-learn's callbacks, which came with its release 1.9."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

from skde import DESearchCV
from skde.model_selection._sklearn import ROUTES_TO_CALLBACKS
from tests.model_selection.fakes import ROWS, dial_search

callback = pytest.importorskip("sklearn.callback")


class Recorder(callback.FitCallback):
    def __init__(self):
        self.heard = []

    def setup(self, estimator, context):
        pass

    def teardown(self, estimator, context):
        pass

    def on_fit_task_begin(self, estimator, context):
        pass

    def on_fit_task_end(self, estimator, context):
        self.heard.append(context.task_name)


class MetadataRecorder(Recorder):
    def on_fit_task_begin(self, estimator, context, *, before=None):
        self.heard.append((context.task_name, np.asarray(before).tolist()))

    def on_fit_task_end(self, estimator, context, *, after=None):
        self.heard.append((context.task_name, after))


def test_callbacks_hear_on_the_driver_of_fits_in_workers():
    recorder = Recorder()
    dial_search(backend="threads", n_jobs=2, n_iter=3).set_callbacks(recorder).fit(ROWS)
    assert recorder.heard == ["candidate-split-evaluation"] * 3 * 5 + ["search", "fit"]


@pytest.mark.skipif(not ROUTES_TO_CALLBACKS, reason="needs scikit-learn 1.10")
def test_callbacks_get_the_metadata_that_grid_search_gives_them():
    def heard(search_class):
        recorder = MetadataRecorder().set_on_fit_task_begin_request(before=True)
        recorder.set_on_fit_task_end_request(after=True)
        search = search_class(Ridge(), {"alpha": [1.0]}, cv=2).set_callbacks(recorder)
        search.fit(ROWS, ROWS[:, 0], before=np.arange(10), after="done")
        return recorder.heard

    with config_context(enable_metadata_routing=True):
        ours, theirs = heard(DESearchCV), heard(GridSearchCV)
    assert ours == theirs
    assert ("candidate-split-evaluation", [5, 6, 7, 8, 9]) in ours
    assert ("refit-with-best-params", "done") in ours
