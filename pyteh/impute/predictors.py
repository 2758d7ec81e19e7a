"""mice's rules for leaving columns out: once for all, and afresh for every model."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pyteh.impute.variables import TEXT, Variable

_CONSTANT = 1000 * np.finfo(float).eps
_COPY = 0.999
# These limits are absolute, so a column's unit matters.
_LEAST_VARIANCE, _MOST_CORRELATION, _LEAST_EIGENVALUE = 1e-4, 0.99, 1e-4
_TIED = 1e-9


def set_aside(variables: list[Variable], predicts: np.ndarray) -> dict[int, str]:
    """The places of the columns that predict nothing and are not imputed, each with the reason.

    Only a column that `predicts` another can be set aside as a copy, or cause that.
    """
    x = np.array([variable.values for variable in variables])
    seen = ~np.isnan(x)
    counts = seen.sum(axis=1)
    x = np.where(seen, x - (np.nansum(x, axis=1) / counts.clip(1))[:, None], 0)
    variances = np.einsum("ij,ij->i", x, x) / (counts - 1).clip(1)
    constant = (variances < _CONSTANT) | [variable.kind == TEXT for variable in variables]
    order = np.argsort(-counts, kind="stable")
    order = order[(predicts & ~constant)[order]]
    # Sums over the rows where both of a pair are observed.
    x, seen = x[order], seen[order].astype(float)
    pairs, sums, squares = (seen @ seen.T).clip(1), x @ seen.T, x * x @ seen.T
    spread = squares - sums * sums / pairs
    spread[spread <= 1e-12 * squares] = np.inf
    copies = np.abs(x @ x.T - sums * sums.T / pairs) >= _COPY * np.sqrt(spread) * np.sqrt(spread.T)
    aside = dict.fromkeys(np.flatnonzero(constant).tolist(), "constant")
    return aside | dict.fromkeys(order[np.tril(copies, -1).any(axis=1)].tolist(), "collinear")


class Screened(NamedTuple):
    kept: list[int]
    tied: bool  # whether rounding chose a predictor to drop, so that R may choose another


def screen(rows: np.ndarray) -> Screened:
    """`rows` has the predictors and last the column being imputed, for its observed patients."""
    centred = rows - rows.sum(axis=1, keepdims=True) / rows.shape[1]
    covariance = centred @ centred.T / (rows.shape[1] - 1)
    variances = covariance.diagonal()
    if variances[-1] < _LEAST_VARIANCE:
        return Screened([], False)
    sds = np.sqrt(variances)
    usable = (variances > _LEAST_VARIANCE) & (covariance[-1] < _MOST_CORRELATION * sds * sds[-1])
    kept = usable[:-1].nonzero()[0]
    count, places = len(kept), kept.tolist()
    if count < 2:
        return Screened(places, False)
    correlation = (covariance / (sds[:, None] * sds + 1e-300))[kept[:, None], kept]
    # The largest eigenvalue is at most `count`, so this cheap test clears most models.
    if not lapack.dpotrf(correlation - _LEAST_EIGENVALUE * count * np.eye(count))[1]:
        return Screened(places, False)
    values, vectors, *_ = lapack.dsyevr(correlation, lower=True)
    tied = False
    for step in np.flatnonzero(values < _LEAST_EIGENVALUE * values[-1]):
        sizes = np.abs(vectors[:, step])
        largest = np.flatnonzero(sizes >= sizes.max() - _TIED)
        tied |= len(largest) > 1 or values[step + 1] - values[step] < _TIED
        if largest[0] < count - step:  # mice does not renumber the predictors after a drop.
            del places[largest[0]]
    return Screened(places, bool(tied))
