import pytest

import skde
from skde.optimizers.auto.auto_de import AutoDE

EVERY_OPTIMIZER = {**skde.OPTIMIZERS, "auto-de": AutoDE}


@pytest.fixture(params=EVERY_OPTIMIZER)
def algorithm(request):
    """Each optimizer's class in turn."""
    return EVERY_OPTIMIZER[request.param]


@pytest.fixture
def ample(algorithm):
    """Arguments with which an optimizer solves an easy problem in two or three dimensions."""
    if algorithm is skde.OPTIMIZERS.get("screened"):
        return {"max_evals": 80, "random_state": 0}
    return {"max_evals": 2000, "pop_size": 20, "random_state": 0}


@pytest.fixture
def brief(algorithm):
    """Arguments for a run that just gets through several generations."""
    if algorithm is skde.OPTIMIZERS.get("screened"):
        return {"max_evals": 24, "random_state": 0}
    return {"max_evals": 150, "pop_size": 10, "random_state": 0}
