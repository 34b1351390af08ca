"""Optuna's own suite for samplers."""

import pytest

suite = pytest.importorskip("optuna.testing.pytest_samplers")

from skde_optuna import DESampler  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:DESampler has tried every point")


class TestDESampler(
    suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.MultiObjectiveSamplerTestCase
):
    @pytest.fixture(params=["auto", "jade"])
    def sampler(self, request):
        return lambda: DESampler(request.param, seed=0)
