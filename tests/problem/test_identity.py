import numpy as np
import pytest

from skde import Real
from skde.problem.identity import point_key, point_keys
from skde.space import as_space


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(("low", "high"), [(1e9 - 1e-4, 1e9 + 1e-4), (1e3, 1e3 + 1), (0.1, 5)])
def test_points_share_a_key_exactly_if_they_share_their_parameters(low, high, log):
    space = as_space({"a": Real(low, high, log=log), "b": ["x", "y"]})
    x = np.random.default_rng(0).random((500, 2))
    keys, points = point_keys(space, x), space.decode(x)
    assert len(set(keys)) == len({tuple(point.values()) for point in points})
    assert keys == [point_key(space, point) for point in points]
