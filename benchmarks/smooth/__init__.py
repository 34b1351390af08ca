"""Fits, smooth problems and constrained ones, at small budgets and beside local solvers."""
