"""Folds for cross-validation, drawn as gbm and glmnet draw them."""

import numpy as np

from pyteh.errors import ImpossibleFitError
from pyteh.rng import RandomStream


def check_folds(rows: int, folds: int) -> None:
    if folds > rows:
        raise ImpossibleFitError(
            f"cv_folds is {folds}, which is more than the rows to divide (n_samples={rows})"
        )


def draw_folds(rows: int, folds: int, stream: RandomStream) -> np.ndarray:
    """`sample(rep(1:folds, length = rows)) - 1`."""
    check_folds(rows, folds)
    return stream.sample(rows) % folds
