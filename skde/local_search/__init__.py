"""Local searches beside a population.

A solver in `solvers/` improves one point. A plan in `plans.py` says which solvers start where, and
how much they may spend. The scheduler in `scheduler.py` turns their rounds into trials.
"""
