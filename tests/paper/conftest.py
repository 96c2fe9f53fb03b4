from tests.benchmarks.conftest import scratch

__all__ = ["scratch"]
