"""Simulation studies. Each module has `run(trials, jobs)`, which writes its tables to the docs."""
