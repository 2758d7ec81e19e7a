"""Predictive mean matching (van Buuren, Flexible Imputation of Missing Data, algorithm 3.3)."""

import numpy as np
from scipy.special import chdtri

from pyteh.impute.predictors import Predictors
from pyteh.rng import RandomStream


def nearest_donors(
    offered: np.ndarray, wanted: np.ndarray, donors: int, stream: RandomStream
) -> np.ndarray:
    """For each wanted value, the place of one of the `donors` offered values nearest to it."""
    donors = min(donors, len(offered))
    shuffled = stream.sample(len(offered))  # so that ties are broken at random
    order = shuffled[np.argsort(offered[shuffled], kind="stable")]
    padded = np.concatenate([[-np.inf], offered[order], [np.inf]])
    above = np.searchsorted(padded, wanted)
    below, chosen = above - 1, above
    rank = np.floor(stream.uniform(len(wanted)) * donors)
    for step in range(donors):
        lower = wanted - padded[below] < padded[above] - wanted
        chosen = np.where(rank == step, np.where(lower, below, above), chosen)
        below, above = below - lower, above + ~lower
    return order[chosen - 1]


def draw_matches(x: Predictors, y: np.ndarray, donors: int, stream: RandomStream) -> np.ndarray:
    """The donors' places. Their fitted means meet those of a draw from the model's posterior."""
    patients, terms = x.observed.shape
    y = (y - y.mean()) / y.std()
    estimate = y @ x.observed / patients
    fitted = x.observed @ estimate
    variance = np.sum((y - fitted) ** 2) / chdtri(patients - terms, stream.uniform(1)[0])
    drawn = estimate + np.sqrt(variance / patients) * stream.normal(terms)
    # Equal rows must tie, though a matrix product may round them differently.
    return nearest_donors(fitted.round(10), x.missing @ drawn, donors, stream)
