"""The step that turns a raw table into numbers: the codes of its categories, and then the rest.

It is made of scikit-learn's classes and of other libraries' functions, so that a model can be
served without skde.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.feature_selection import SelectKBest, f_classif, f_regression
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, OrdinalEncoder
from sklearn.utils import check_array

from skde.model_selection.families.columns import Feature, has_pandas

CATEGORIES = "category", "numbered category", "mixed category"
USABLE = *CATEGORIES, "number", "number as text", "date", "duration", "text"

_EPOCH, _DAY = np.datetime64("2001-01-01"), np.timedelta64(1, "D")  # a Monday
_PERIODS = 365.2425, 30.436875, 7.0, 1.0  # in days
_MOST_WORDS, _CHOSEN_WORDS, _TOPICS = 20_000, 60, 20

LARGEST = 1e30  # since trees work in single precision

_as_objects = partial(np.asarray, dtype=object)
_as_column = operator.methodcaller("reshape", -1, 1)
_as_words = partial(map, str), list
_as_numbers = (
    partial(check_array, dtype=np.float64, ensure_all_finite=False),
    partial(np.nan_to_num, nan=np.nan, posinf=np.nan, neginf=np.nan),
    operator.methodcaller("clip", -LARGEST, LARGEST),
)


def reader(columns: Sequence[Feature], is_pandas: bool, classifies: bool) -> ColumnTransformer:
    """Return the step for the usable `columns`, of which the categories must come first."""
    parts: list[tuple[str, Any, Any]] = []
    for i, column in enumerate(columns):
        if (steps := _alone(column, classifies)) is not None:
            parts.append((f"{column.kind.replace(' ', '_')}_{i}", chain(*steps), column.key))
        elif parts and parts[-1][0] == column.kind.replace(" ", "_"):
            parts[-1][2].append(column.key)
        else:
            steps = _together(column.kind, is_pandas)
            parts.append((column.kind.replace(" ", "_"), chain(*steps), [column.key]))
    return ColumnTransformer(parts, sparse_threshold=0)


def words() -> Any:
    """Return a step that gives a text's words and pairs of words, as a sparse matrix."""
    return chain(*_as_words, _vectorizer(ngram_range=(1, 2)))


def chain(*steps: Any) -> Any:
    return make_pipeline(*(s if hasattr(s, "fit") else FunctionTransformer(s) for s in steps))


def _codes() -> OrdinalEncoder:
    return OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=np.nan)


def _together(kind: str, is_pandas: bool) -> list[Any]:
    if kind != "category":
        return [*_as_numbers] if kind == "number" else [_as_objects, *_as_numbers, _codes()]
    if not is_pandas:
        return [_as_objects, _codes()]
    import pandas as pd

    # To scikit-learn, NA stands for any of pandas' missing values.
    gaps = SimpleImputer(
        missing_values=pd.NA, strategy="constant", fill_value="", keep_empty_features=True
    )
    return [_as_objects, gaps, _codes()]


def _alone(column: Feature, classifies: bool) -> list[Any] | None:
    """Return the steps for a column that needs its own, or None."""
    in_days = operator.methodcaller("__truediv__", _DAY)
    match column.kind:
        case "mixed category":
            return [*_as_words, _as_objects, _as_column, _codes()]
        case "number as text":
            return [*_parser("to_numeric"), np.asarray, _as_column, *_as_numbers]
        case "duration":
            in_seconds = partial(np.asarray, dtype="timedelta64[ms]")
            return [*_parser("to_timedelta"), in_seconds, in_days, _as_column]
        case "date":
            is_spelled = column.date_format and not isinstance(column.sample[0], str)  # a Period
            steps = [*_as_words] * bool(is_spelled)
            steps += _parser("to_datetime", format=column.date_format, utc=True)
            steps += [operator.methodcaller("tz_localize", None)] * has_pandas()
            steps += [partial(np.asarray, dtype="datetime64[s]")]
            steps += [operator.methodcaller("__sub__", _EPOCH), in_days, _as_column]
            with config_context(transform_output="default"):
                return steps + _cycles(chain(*steps).fit_transform(column.sample))
        case "text":
            return [*_as_words, _vectorizer(), _summary(column.sample, classifies)]
    return None


def _parser(name: str, **options: Any) -> list[Callable[..., Any]]:
    """Where pandas is installed, it reads the values, and those that it can't count as missing."""
    if not has_pandas():
        return [np.asarray]
    import pandas as pd

    return [np.asarray, partial(getattr(pd, name), errors="coerce", **options)]


def _cycles(days: np.ndarray) -> list[Any]:
    """Return a step that adds the place in the year, month, week and day, where those recur."""
    span = np.nanmax(days) - np.nanmin(days)
    periods = [p for p in _PERIODS if span > 1.2 * p and np.nanstd(days % p) > 0]
    cycles = FunctionTransformer(operator.methodcaller("__mod__", np.array(periods)))
    return [make_union(FunctionTransformer(), cycles)] if periods else []


def _vectorizer(**options: Any) -> TfidfVectorizer:
    return TfidfVectorizer(max_features=_MOST_WORDS, sublinear_tf=True, **options)


def _summary(sample: np.ndarray, classifies: bool) -> Any:
    """Return a step that keeps the words which tell most about the target, and some topics."""
    n_words = len(_vectorizer().fit(map(str, sample[: len(sample) // 3])).vocabulary_)
    if n_words <= _CHOSEN_WORDS:
        return FunctionTransformer()
    topics = TruncatedSVD(min(_TOPICS, len(sample) // 10 + 1), n_iter=2, random_state=0)
    return make_union(
        SelectKBest(f_classif if classifies else f_regression, k=_CHOSEN_WORDS), topics
    )
