import pytest
from matplotlib.figure import Figure

from tests.plot.searches import budgeted


@pytest.fixture(scope="session")
def confirmed():
    return budgeted()


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()
