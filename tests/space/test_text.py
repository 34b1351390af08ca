import dataclasses
import enum
import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.feature_selection import SelectKBest, chi2
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from skde.space.text import stable_text


class Plain:
    def __init__(self, size):
        self.size, self.me = size, self


@dataclasses.dataclass
class Tagged:
    tags: set


def scaled_by(factor):
    def scale(x):
        return factor * x

    return scale


def different_things():
    X = np.arange(3000.0).reshape(100, 30)
    nudged = X.copy()
    nudged[50, 15] += 1e-9
    return [
        *(X, nudged, X.reshape(30, 100), X.astype(np.float32), X.astype(str), X.astype(object)),
        *(sparse.csr_array(X), sparse.csr_array(nudged)),
        *(pd.DataFrame(X), pd.DataFrame(nudged), pd.DataFrame(X).add_prefix("x")),
        *(pd.DataFrame({"a": ["x", None]}), pd.DataFrame({"a": ["y", None]})),
        *(lambda x: x + 1, lambda x: x - 1, lambda x: x in {"a", "b", "c"}),
        *(scaled_by(2), scaled_by(3), functools.partial(max, 1), functools.partial(max, 2)),
        *(Plain(1), Plain(2), Tagged({"a", "b", "c"}), {"a", "b", "c"}, object()),
        *(np.random.RandomState(0), np.random.RandomState(1), np.random.default_rng(0)),
        *(make_pipeline(SVC()), make_pipeline(SVC(C=2)), SVC),
    ]


def test_different_things_have_different_text():
    texts = [stable_text(thing) for thing in different_things()]
    assert len(set(texts)) == len(texts)


def test_text_is_the_same_in_a_new_process():
    code = f"from {__name__} import *; print(stable_text(different_things()))"
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "PYTHONHASHSEED": "1"},
        text=True,
    )
    assert printed.strip() == stable_text(different_things())


@pytest.mark.parametrize(
    ("thing", "text"),
    [
        (SelectKBest(chi2, k=np.int64(3)), "SelectKBest(k=3, score_func=chi2)"),
        ({"b": (1,), "a": [np.float64(0.5)]}, "{'a': [0.5], 'b': (1,)}"),
        (np.eye(2, dtype=int), "array([[1, 0], [0, 1]])"),
        (enum.Enum("Colour", "RED").RED, "Colour.RED"),
        (np.log1p, "log1p"),
        (scaled_by(2), "scale(factor=2)"),
    ],
)
def test_text_is_readable(thing, text):
    assert stable_text(thing) == text


def test_text_ignores_layout_in_memory_fitted_state_and_named_parameters():
    X = np.random.default_rng(0).random((20, 3))
    assert stable_text(X) == stable_text(np.asfortranarray(X))
    assert stable_text(SVC().fit(X, np.arange(20) % 2)) == "SVC()"
    assert stable_text([SVC(verbose=True)], ignore={"verbose"}) == "[SVC()]"
