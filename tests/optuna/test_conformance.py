"""Optuna's own suite for samplers."""

import pytest

from bfo_tune.optuna import BFOSampler

suite = pytest.importorskip("optuna.testing.pytest_samplers", reason="new in Optuna 4.8")


class TestBasic(suite.BasicSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: BFOSampler(seed=0)


class TestRelative(suite.RelativeSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: BFOSampler(seed=0, n_startup_trials=1)


class TestMultiObjective(suite.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return BFOSampler
