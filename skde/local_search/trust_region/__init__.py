"""A trust-region search on models of the residuals, the value and the constraints.

`engine.py` is one search from one point. `searches.py` runs such searches beside a population,
`starts.py` says where they begin, and `sharing.py` how much of the budget they get.
"""
