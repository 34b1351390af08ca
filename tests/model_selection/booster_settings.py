"""Unusual values for the parameters of each booster and of its `fit`, on one small table.

A value in `ForFit` is for `fit`, and is made from the unfitted model and the data.
"""

import inspect
from copy import deepcopy
from typing import NamedTuple

import lightgbm as lgb
import numpy as np
import xgboost as xgb
from sklearn import ensemble, metrics
from sklearn.base import clone, is_classifier

from skde.model_selection.models.lookup import booster_in
from tests.model_selection.fakes import catboost, lightgbm


class ForFit(NamedTuple):
    make: object


def given(value):
    return ForFit(lambda model, X, y: value)


def shortfall(y_true, predicted):
    weights = np.where(predicted < y_true, 3.0, 1.0)
    return weights * (predicted - y_true), weights


def negative_error(y_true, predicted):
    return -np.mean(np.abs(predicted - y_true))


def precise_loss(y_true, predicted):  # XGBoost would maximize it, for its name
    return np.mean((predicted - y_true) ** 2)


MANY = 3000  # rounds, which is more than the built-in spaces have
WEIGHTS = ForFit(lambda model, X, y: np.exp(X[:, 0] / 2))
OFFSETS = ForFit(lambda model, X, y: np.full(len(y), 0.05))
# A copy, because CatBoost goes on from a model that it has just fitted otherwise than later.
OLD_MODEL = ForFit(
    lambda model, X, y: deepcopy(clone(model).set_params(learning_rate=0.002).fit(X, y))
)
COMMON = {"sample_weight": [WEIGHTS], "learning_rate": [0.001, 1.0], "max_depth": [2]}
CLASS_WEIGHTS = ["balanced", {0: 1, 1: 5}]

LIGHTGBM = COMMON | {
    "boosting": ["dart", "goss", "gbrt"],
    "objective": [
        *(shortfall, "mae", "huber", "fair", "poisson", "quantile", "mape", "gamma", "tweedie"),
        *("xentropy", "multiclassova"),
    ],
    "metric": ["none", "", "auc", "binary_error", "mape", "r2", ["l1", "l2"], "average_precision"],
    "num_iterations": [7, MANY],
    "num_leaves": [3],
    "min_data_in_leaf": [3],
    "feature_fraction": [0.5],
    "bagging_fraction": [0.5],
    "bagging_freq": [3],
    "lambda_l2": [5.0],
    "extra_trees": [True],
    "is_unbalance": [True],
    "class_weight": CLASS_WEIGHTS,
    "scale_pos_weight": [0.2, 9],
    "pos_bagging_fraction": [0.3],
    "neg_bagging_fraction": [0.3],
    "data_sample_strategy": ["goss"],
    "early_stopping_round": [0, 5],
    "early_stopping_min_delta": [10.0],
    "monotone_constraints": [[1, 0, 0, 0, 0]],
    "interaction_constraints": [[[0, 1], [2, 3, 4]]],
    "feature_contri": [[1, 1, 0.5, 1, 1]],
    **{name: [False] for name in ("boost_from_average", "use_missing", "feature_pre_filter")},
    **{name: [True] for name in ("linear_tree", "reg_sqrt", "first_metric_only", "deterministic")},
    **{name: [True] for name in ("use_quantized_grad", "zero_as_missing", "force_row_wise")},
    **{name: [True] for name in ("is_provide_training_metric", "pred_early_stop")},
    **{name: [0.5] for name in ("lambda_l1", "min_gain_to_split", "max_delta_step", "path_smooth")},
    **{name: [0.5] for name in ("feature_fraction_bynode", "sigmoid", "min_sum_hessian_in_leaf")},
    **{name: [9] for name in ("max_bin", "min_data_in_bin", "metric_freq", "seed")},
    "init_score": [OFFSETS],
    "init_model": [OLD_MODEL],
    "eval_metric": [
        *map(given, ("l1", "auc", "error", ["l1", "l2"])),
        given(lambda y, predicted: ("closeness", negative_error(y, predicted), True)),
    ],
    "eval_names": [given(["mine"])],
    "eval_class_weight": [given(["balanced"])],
    "feature_name": [given(list("abcde"))],
    "categorical_feature": [given([4])],
    "callbacks": [
        given([lgb.log_evaluation(0), lgb.record_evaluation({})]),
        given([lgb.early_stopping(9, verbose=False)]),
        given([lgb.reset_parameter(lambda_l1=lambda i: 0.01 * i)]),
    ],
}

XGBOOST = COMMON | {
    "booster": ["dart", "gblinear", "gbtree"],
    "objective": [
        *(shortfall, "reg:absoluteerror", "reg:pseudohubererror", "reg:squaredlogerror"),
        *("count:poisson", "reg:gamma", "reg:tweedie", "binary:hinge", "multi:softmax"),
    ],
    "eval_metric": [
        *("auc", "error", "mape", "mlogloss", ["mae", "rmse"]),
        *(metrics.r2_score, metrics.roc_auc_score, metrics.log_loss, negative_error, precise_loss),
    ],
    "callbacks": [
        [xgb.callback.EarlyStopping(rounds=9, save_best=True)],
        [xgb.callback.LearningRateScheduler(lambda i: 0.3 * 0.99**i)],
    ],
    "n_estimators": [7, MANY],
    "early_stopping_rounds": [9],
    "grow_policy": ["lossguide"],
    "tree_method": ["exact", "approx"],
    "multi_strategy": ["multi_output_tree"],
    "monotone_constraints": [(1, 0, 0, 0, 0)],
    "interaction_constraints": ["[[0, 1], [2, 3, 4]]"],
    "feature_weights": [np.arange(1.0, 6)],
    "feature_types": [["q"] * 5],
    "scale_pos_weight": [0.2, 9],
    "enable_categorical": [True],
    **{name: [0.5] for name in ("base_score", "colsample_bylevel", "colsample_bynode", "gamma")},
    **{name: [0.5] for name in ("colsample_bytree", "max_delta_step", "subsample", "reg_alpha")},
    **{name: [0.5] for name in ("reg_lambda", "min_child_weight", "eta", "lambda")},
    **{name: [3] for name in ("max_leaves", "num_parallel_tree", "missing", "random_state")},
    "max_bin": [9],
    "base_margin": [OFFSETS],
    "xgb_model": [OLD_MODEL],
    "verbose": [given(False)],
}


CATBOOST = COMMON | {
    "loss_function": ["MAE", "Quantile:alpha=0.6", "Poisson", "CrossEntropy", "MultiClassOneVsAll"],
    "objective": ["Huber:delta=1"],
    "eval_metric": ["R2", "MAPE", "AUC", "F1", "Recall", "Accuracy"],
    "custom_metric": ["MAE", "AUC"],
    "class_names": [[1, 0], (2, 0, 1)],
    "class_weights": [{1: 5, 0: 1}, (1, 5)],
    "auto_class_weights": ["Balanced"],
    "scale_pos_weight": [9],
    "classes_count": [4],
    "grow_policy": ["Lossguide", "Depthwise"],
    "boosting_type": ["Ordered"],
    "bootstrap_type": ["Bernoulli", "No"],
    "od_type": ["Iter", "IncToDec"],
    "od_pval": [0.01],
    "eval_fraction": [0.2],
    "model_shrink_rate": [0.01],
    "monotone_constraints": ["(1,0,0,0,0)"],
    "ignored_features": [[4]],
    "use_best_model": [True, given(True)],
    "early_stopping_rounds": [20, given(20)],
    "metric_period": [50, given(50)],
    "boost_from_average": [False],
    **{name: [True] for name in ("has_time", "langevin", "posterior_sampling")},
    **{name: [0.5] for name in ("eta", "reg_lambda", "l2_leaf_reg", "rsm", "colsample_bylevel")},
    **{name: [0.5] for name in ("random_strength", "subsample", "bagging_temperature")},
    **{name: [30] for name in ("n_estimators", "num_boost_round", "num_trees", "od_wait")},
    **{name: [9] for name in ("best_model_min_trees", "min_data_in_leaf", "random_state")},
    **{name: [3] for name in ("depth", "leaf_estimation_iterations")},
    "baseline": [OFFSETS],
    "init_model": [OLD_MODEL],
}

SCIKIT_LEARN = COMMON | {
    "loss": ["absolute_error", "huber", "poisson", "gamma", "exponential"],
    "early_stopping": [True, False],
    "scoring": ["accuracy", "neg_max_error"],
    "n_iter_no_change": [5],
    "tol": [0.5],
    "validation_fraction": [None, 0.5],
    "class_weight": CLASS_WEIGHTS,
    "warm_start": [True],
    "init": ["zero"],
    "max_features": [1, 0.5],
    "min_samples_leaf": [0.05],
    "categorical_features": [[4]],
    "monotonic_cst": [[1, 0, 0, 0, 0]],
    "interaction_cst": ["pairwise"],
    **{name: [0.01] for name in ("ccp_alpha", "min_impurity_decrease", "l2_regularization")},
    **{name: [9] for name in ("max_bins", "max_leaf_nodes", "min_samples_split")},
    "subsample": [0.5],
    "monitor": [given(lambda stage, model, state: stage > 40)],
}


def _scikit_learn(name):
    return lambda kind: getattr(ensemble, name + kind)(random_state=0)


LIBRARIES = {
    "lightgbm": (lightgbm, LIGHTGBM),
    "xgboost": (lambda kind: getattr(xgb, f"XGB{kind}")(n_jobs=1, random_state=0), XGBOOST),
    "catboost": (lambda kind: catboost(kind, border_count=15), CATBOOST),
    "histogram": (_scikit_learn("HistGradientBoosting"), SCIKIT_LEARN),
    "exact": (_scikit_learn("GradientBoosting"), SCIKIT_LEARN),
}


def names_of(model):
    """Return the library's own list of parameters and fit arguments, each with its synonyms."""
    names = [*inspect.signature(type(model)).parameters, *model.get_params()]
    names += ["eta", "lambda"] * isinstance(model, xgb.XGBModel)
    found = {name: [name] for name in [*names, *inspect.signature(model.fit).parameters]}
    if isinstance(model, lgb.LGBMModel):
        found |= lgb.basic._ConfigAliases._get_all_param_aliases()
    return found


def settings_of(library, kind):
    """Yield each name of the library that has unusual values here, with one of them."""
    make, values = LIBRARIES[library]
    for main, names in names_of(make(kind)).items():
        for i, value in enumerate(values.get(main, ())):
            yield from ((name, value) for name in (sorted(names) if i == 0 else [main]))


def set_up(library, kind, name, value, X, y):
    """Return the model and its fit parameters."""
    model = LIBRARIES[library][0](kind)
    if name not in (booster := booster_in(model)).names_of(booster.rounds_name):
        model.set_params(**{booster.rounds_name: 10})  # so that it is quick as it stands
    if not isinstance(value, ForFit):
        return model.set_params(**{name: value}), {}
    if value is OFFSETS and is_classifier(model) and y.max() > 1:
        return model, {name: np.full((len(y), 3), 0.05)}
    return model, {name: value.make(model, X, y)}
