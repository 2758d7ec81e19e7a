"""Checks too slow for the test suite: benchmarks and simulation studies."""
