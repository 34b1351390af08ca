"""Tuning at small budgets, beside Optuna and scikit-learn's searches."""
