import pytest

from tests.model_selection.fakes import Dial


@pytest.fixture
def fits():
    """The (x, fold) of each fit of a Dial in this process. Set `Dial.fits_left` for a Ctrl-C."""
    Dial.fits, Dial.fits_left = [], None
    yield Dial.fits
    Dial.fits_left = None
