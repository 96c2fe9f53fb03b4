"""The suites. Each module has some in `SUITES`, and `benchmarks.suite.MODULES` says which."""
