"""The level below which violations are overlooked."""

import numpy as np

from skde.core.selection.epsilon import EpsilonLevel


def test_violations_are_overlooked_at_first_and_all_return_in_the_end():
    x, true = np.arange(12.0)[:, None], np.append(2.0 ** np.arange(11), np.inf)
    epsilon, held = EpsilonLevel(x, true), true.copy()
    epsilon.lower(0.0, [(x, held)])
    assert held.tolist() == [0, 0, 0, *true[3:]]
    x[5], true[5] = 99.0, 0.5
    held[5:6] = epsilon.relax(x[5:6], true[5:6])
    epsilon.lower(0.1, [(x, held)])
    assert np.flatnonzero(held == 0).tolist() == [5]
    epsilon.lower(0.7, [(x, held)])
    assert held.tolist() == true.tolist()
