import numpy as np
import pytest


def pytest_configure(config):
    for name in ("fail_slow", "thread_unsafe", "xslow", "slow"):
        config.addinivalue_line("markers", f"{name}: used by SciPy's tests, and ignored here")


@pytest.fixture
def global_seed():
    """Seed NumPy's global state, on which a call without `rng` draws."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    yield
    np.random.set_state(state)  # noqa: NPY002
