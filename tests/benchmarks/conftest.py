import pytest


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """A folder for the results, the data and the cache. The command's options end with the test."""
    for name in ("RESULTS", "DATA", "CACHE"):
        monkeypatch.setenv(f"BFO_BENCHMARK_{name}", str(tmp_path))
    return tmp_path
