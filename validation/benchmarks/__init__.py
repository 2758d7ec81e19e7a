"""Benchmarks. Each module has `measure(data)`, given the folder of the real trials."""
