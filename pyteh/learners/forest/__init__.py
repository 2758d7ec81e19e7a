"""The random forest and its compiled kernels."""
