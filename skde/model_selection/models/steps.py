"""Preprocessing steps. Each search of one starts from the user's own value."""

from numbers import Integral
from typing import Any

from skde.model_selection.models.ranges import Data, Ranges, choices, log, ranges
from skde.space import Integer, Real

# The steps that take any number of features, so that those before them may give another.
ANY_WIDTH = (
    *("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler", "Normalizer"),
    *("QuantileTransformer", "PowerTransformer", "SimpleImputer", "KNNImputer", "TfidfTransformer"),
    *("PolynomialFeatures", "SplineTransformer", "KBinsDiscretizer", "Nystroem", "RBFSampler"),
    *("SelectPercentile", "VarianceThreshold"),
)
_NONE = Ranges({}, [])


def _count(name: str, own: Any, most: int | None) -> Ranges:
    """Return the range for a number of features to keep. `own` may be a word for all of them."""
    is_count = isinstance(own, Integral)
    if is_count:
        most = max(min(most or 0, 4 * own), own)
    if not most or most < 2:
        return _NONE
    start = own if is_count else most
    return ranges({name: Integer(max(start // 8, 1), most, log=True)}, [start])


def components(step: Any, data: Data) -> Ranges:
    """Return the ranges for PCA and TruncatedSVD."""
    if isinstance(own := step.n_components, float):
        return ranges({"n_components": Real(min(own, 0.7), max(own, 0.999))}, [own])
    most = data.n_features and min(data.n_features, data.n_rows)
    # These solvers can't keep them all.
    is_short = hasattr(step, "algorithm") or step.svd_solver == "arpack"
    return _NONE if own == "mle" else _count("n_components", own, most and most - is_short)


def best_features(step: Any, data: Data) -> Ranges:
    """Return the ranges for SelectKBest and SelectPercentile."""
    if hasattr(step, "k"):
        return _count("k", step.k, data.n_features)
    return ranges({"percentile": log(min(step.percentile, 20) or 1, 100)}, [step.percentile])


def polynomial(step: Any, data: Data) -> Ranges:
    """Return the ranges for PolynomialFeatures. A higher degree could exhaust the memory."""
    is_simple = isinstance(step.degree, int) and step.degree > 1
    return ranges({"degree": Integer(1, step.degree)}, [step.degree]) if is_simple else _NONE


def pieces(step: Any, data: Data) -> Ranges:
    """Return the ranges for SplineTransformer and KBinsDiscretizer."""
    name = "n_bins" if hasattr(step, "n_bins") else "n_knots"
    own, least = getattr(step, name), 2
    if not isinstance(own, int) or not isinstance(getattr(step, "knots", ""), str):
        return _NONE
    if getattr(step, "extrapolation", None) == "periodic":
        least = step.degree + 1
    return ranges({name: Integer(max(own // 2, least), 3 * own, log=True)}, [own])


def imputer(step: Any, data: Data) -> Ranges:
    """Return the ranges for SimpleImputer and KNNImputer."""
    if hasattr(step, "n_neighbors"):
        return ranges(
            {"n_neighbors": Integer(1, 6 * step.n_neighbors, log=True)}, [step.n_neighbors]
        )
    options = {"mean": ["mean", "median"], "median": ["median", "mean"]}.get(step.strategy)
    return choices(strategy=options) if options else _NONE


def kernel_map(step: Any, data: Data) -> Ranges:
    """Return the ranges for Nystroem and RBFSampler."""
    if (kernel := getattr(step, "kernel", "rbf")) not in ("rbf", "laplacian"):
        return _NONE
    gamma = step.gamma if isinstance(step.gamma, float) and step.gamma != 1 else 0.5 / data.spread
    space = {"gamma": log(gamma / 30, gamma * 10)}
    if kernel == "rbf":
        return ranges(space, [gamma], [gamma / 3])
    return ranges(space | {"kernel": [kernel, "rbf"]}, [gamma, kernel], [gamma / 2, "rbf"])


def vectorizer(step: Any, data: Data) -> Ranges:
    """Return the ranges for CountVectorizer and TfidfVectorizer."""
    if step.vocabulary is not None or callable(step.analyzer):
        return _NONE
    low, high = step.ngram_range
    flag = "sublinear_tf" if hasattr(step, "sublinear_tf") else "binary"
    lengths = [step.ngram_range, (low, high + 1 if high == low else high - 1)]
    return choices(ngram_range=lengths, **{flag: [getattr(step, flag), not getattr(step, flag)]})
