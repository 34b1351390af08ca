"""Hyperparameter search for scikit-learn estimators."""

from skde.model_selection.families.defaults import default_models
from skde.model_selection.models.lookup import default_space
from skde.model_selection.one_of import OneOf
from skde.model_selection.search import DESearchCV

__all__ = ["DESearchCV", "OneOf", "default_models", "default_space"]
