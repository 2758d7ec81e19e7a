"""The predictors of one imputation model, made orthogonal over the rows that it is fitted to."""

from typing import NamedTuple

import numpy as np

# The share of a predictor's variance that the earlier ones must leave unexplained.
_COLLINEAR = 1e-8


class Predictors(NamedTuple):
    """Rows of an intercept and uncorrelated columns, each of mean square 1 where observed."""

    observed: np.ndarray
    missing: np.ndarray
    steps: np.ndarray  # row j: the move from the mean by one SD of the jth kept predictor alone
    redundant: np.ndarray  # the places of constant and collinear predictors
    surplus: bool  # whether others were left out for want of rows


def _cholesky(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that earlier ones do not explain, and the factor of their correlations."""
    lower = np.zeros_like(correlation)
    for j in range(len(correlation)):
        rest = correlation[j:, j] - lower[j:, :j] @ lower[j, :j]
        if rest[0] > _COLLINEAR:
            lower[j:, j] = rest / np.sqrt(rest[0])
    kept = np.flatnonzero(np.diag(lower))
    return kept, lower[np.ix_(kept, kept)]


def orthogonalise(observed: np.ndarray, missing: np.ndarray) -> Predictors:
    """Both arguments have a row a predictor and a column a patient, and are overwritten."""
    patients = observed.shape[1]
    # A mean is rounded, and would leave a constant with a trace of variance.
    constant = (observed == observed[:, :1]).all(axis=1)
    centre = np.where(constant, observed[:, 0], observed.mean(axis=1))[:, None]
    observed -= centre
    missing -= centre
    covariance = observed @ observed.T / patients
    spread = np.sqrt(np.diag(covariance))
    spread[spread == 0] = 1
    independent, lower = _cholesky(covariance / np.outer(spread, spread))
    kept = independent[: max(patients - 2, 0)]  # One degree of freedom stays for the residuals.
    inverse = np.linalg.inv(lower[: len(kept), : len(kept)])
    rotation = np.zeros((len(observed), 1 + len(kept)))
    rotation[kept, 1:] = inverse.T / spread[kept, None]
    fitted, wanted = observed.T @ rotation, missing.T @ rotation
    fitted[:, 0] = wanted[:, 0] = 1
    surplus = len(kept) < len(independent)
    redundant = np.ones(len(observed), dtype=bool)
    redundant[independent] = False
    return Predictors(fitted, wanted, inverse.T, np.flatnonzero(redundant), surplus)
