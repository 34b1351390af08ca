"""Hyperparameter search for scikit-learn estimators."""

from skde.model_selection.search import DESearchCV

__all__ = ["DESearchCV"]
