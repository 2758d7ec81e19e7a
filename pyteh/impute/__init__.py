"""Ways to fill in missing covariates."""

from pyteh.impute.chained import ChainedImputer, Imputed
from pyteh.impute.median import impute_median

__all__ = ["ChainedImputer", "Imputed", "impute_median"]
