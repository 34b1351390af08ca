"""What SQP does where the objective fails."""

import numpy as np

import skde
from skde.local_search.solvers.sqp import SQP
from skde.local_search.solvers.stencil import Region


def descend(fails, until=lambda search: search.done):
    """Minimize x from 0.9, with x >= 0.1 as a reported constraint."""
    population = skde.JADE([(0, 1)]).__skde_session__().run.population
    start = np.array([0.9])
    search = SQP(Region(population, start), start, 0.1)
    while not until(search):
        x = search.points()
        search.advance(np.where(fails(x), np.nan, np.hstack([x, 0.1 - x])))
    return search


def test_a_band_of_failures_is_leapt():
    assert abs(descend(lambda x: (x > 0.7) & (x < 0.85)).x[0] - 0.1) < 1e-6


def test_a_search_that_failures_hem_in_says_so():
    search = descend(lambda x: x < 0.85, until=lambda s: s.done or s.n_blocked == 3)
    assert search.n_blocked == 3
    assert 0.85 <= search.x[0] < 0.9
