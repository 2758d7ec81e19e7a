"""Choose a penalty by cross-validation, as cv.glmnet does."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from pyteh.errors import ImpossibleFitError
from pyteh.learners.lasso import losses
from pyteh.learners.lasso.path import Path, lasso_path

_SMALLEST_RISK = 1e-5


class CrossValidation(NamedTuple):
    path: Path  # fitted to all rows
    deviance: np.ndarray  # the mean held-out deviance at each of its penalties
    standard_error: np.ndarray

    def step(self, rule: str) -> int:
        """The place on the path of "lambda.min" or "lambda.1se"."""
        best = int(np.argmin(self.deviance))
        margin = self.standard_error[best] if rule == "lambda.1se" else 0.0
        return int(np.argmax(self.deviance <= self.deviance[best] + margin))


def _cox_deviances(y: np.ndarray, linear: np.ndarray) -> np.ndarray:
    response, order = losses.cox_response(y)
    return np.array([losses.deviance(response, row) for row in linear.T.take(order, axis=1)])


def _row_deviances(y: np.ndarray, linear: np.ndarray, family: str) -> np.ndarray:
    if family == "gaussian":
        return (y[:, None] - linear) ** 2
    chance = expit((2 * y[:, None] - 1) * linear)
    return -2 * np.log(np.clip(chance, _SMALLEST_RISK, 1 - _SMALLEST_RISK))


def cross_validate(
    x: np.ndarray, y: np.ndarray, folds: np.ndarray, *, family: str = "gaussian", **options: Any
) -> CrossValidation:
    """`folds` gives each row's fold, from 0. The options are those of `lasso_path`.

    Each fold has a path of its own, which is read at the penalties of the path of all rows.
    """
    path = lasso_path(x, y, family=family, **options)
    count = int(folds.max()) + 1
    totals, weights = [], []
    for fold in range(count):
        held_out = folds == fold
        try:
            own = lasso_path(x[~held_out], y[~held_out], family=family, **options)
        except ImpossibleFitError as error:
            raise ImpossibleFitError(f"with one fold held out, {error}") from None
        if family == "cox":
            # A fold's own risk sets are too small, so take what it adds to everyone's deviance.
            linear = own.linear_predictors(x, path.penalties)
            added = _cox_deviances(y, linear) - _cox_deviances(y[~held_out], linear[~held_out])
            totals.append(added)
            weights.append(y[held_out, 1].sum())
            continue
        linear = own.linear_predictors(x[held_out], path.penalties)
        rows = _row_deviances(y[held_out], linear, family)
        # Folds of under three rows are too small for a mean, so each row counts alone.
        for group in [rows] if len(y) >= 3 * count else rows[:, None]:
            totals.append(group.sum(axis=0))
            weights.append(len(group))
    weight = np.array(weights, dtype=float)
    means, weight = np.array(totals)[weight > 0] / weight[weight > 0, None], weight[weight > 0]
    mean = np.average(means, axis=0, weights=weight)
    spread = np.average((means - mean) ** 2, axis=0, weights=weight)
    return CrossValidation(path, mean, np.sqrt(spread / (len(weights) - 1)))
