"""Logistic regression as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from scipy.special import expit

from pyteh.learners.base import BinaryClassifier
from pyteh.stats.glm import BINOMIAL, with_intercept


class GLMClassifier(BinaryClassifier):
    """Unpenalised logistic regression that equals R's `glm(family = binomial)`.

    With `interactions`, the last column also multiplies every other. In the split tests the last
    column is treatment, and a model without interactions gives everyone the same best arm.

    After `fit`, `coef_` holds 0 for an aliased column, and `separated_` tells whether some
    coefficients have no finite estimate.
    """

    def __init__(self, *, interactions: bool = False) -> None:
        self.interactions = interactions

    def _design(self, x: np.ndarray) -> np.ndarray:
        blocks = self._indicators(x)
        if self.interactions:
            blocks += [block * last[:, None] for last in blocks[-1].T for block in blocks[:-1]]
        return with_intercept(*blocks)

    def fit(self, X: Any, y: Any) -> Self:
        x = self._read(X, fitting=True)
        fit = BINOMIAL.fit(self._design(x), self._read_target(y, x).astype(float))
        self.intercept_, self.coef_ = fit.coefficients[0], fit.coefficients[1:]
        self.separated_ = fit.separated
        return self

    def _linear_predictor(self, x: np.ndarray) -> np.ndarray:
        # Not a matrix product: BLAS may round equal rows differently, and so break a tie.
        return self.intercept_ + (self._design(x)[:, 1:] * self.coef_).sum(axis=1)

    def decision_function(self, X: Any) -> np.ndarray:
        """The linear predictor."""
        return self._linear_predictor(self._read(X, fitting=False))

    def _second_class_probability(self, x: np.ndarray) -> np.ndarray:
        return expit(self._linear_predictor(x))
