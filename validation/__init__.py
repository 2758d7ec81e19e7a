"""Evidence for pyteh's claims: Python against R, error rates and power, and benchmarks."""
