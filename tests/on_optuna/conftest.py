import pytest


@pytest.fixture(autouse=True)
def quiet_optuna():
    logging = pytest.importorskip("optuna.logging")
    before = logging.get_verbosity()
    logging.set_verbosity(logging.ERROR)
    yield
    logging.set_verbosity(before)
