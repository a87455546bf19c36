"""Studies that are too long for the tests: the papers' figures, coverage and benchmarks."""
