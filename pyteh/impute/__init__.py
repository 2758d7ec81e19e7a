"""Ways to fill in missing covariates."""

from pyteh.impute.median import impute_median

__all__ = ["impute_median"]
