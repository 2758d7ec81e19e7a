"""Unpenalised regression models as scikit-learn estimators."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from pyteh.learners.base import BinaryClassifier, Regressor, SurvivalEstimator, TabularEstimator
from pyteh.stats.cox import COX
from pyteh.stats.glm import BINOMIAL, GAUSSIAN, Family, with_intercept


class GLM(TabularEstimator):
    """With `interactions`, the last column also multiplies every other. In the split tests the last
    column is treatment, and a model without interactions gives everyone the same best arm.

    After `fit`, `coef_` holds 0 for an aliased column, and `separated_` tells whether some
    coefficients have no finite estimate.
    """

    _family: ClassVar[Family]

    def __init__(self, *, interactions: bool = False) -> None:
        self.interactions = interactions

    def _design(self, x: np.ndarray) -> np.ndarray:
        blocks = self._indicators(x)
        if self.interactions:
            blocks += [block * last[:, None] for last in blocks[-1].T for block in blocks[:-1]]
        return with_intercept(*blocks)

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        fit = self._family.fit(self._design(x), y.astype(float))
        self.intercept_, self.coef_ = fit.coefficients[0], fit.coefficients[1:]
        self.separated_ = fit.separated

    def fit(self, X: Any, y: Any) -> Self:
        x = self._read(X, fitting=True)
        self._fit(x, self._read_target(y, x))
        return self

    def _linear_predictor(self, x: np.ndarray) -> np.ndarray:
        # Not a matrix product: BLAS may round equal rows differently, and so break a tie.
        return self.intercept_ + (self._design(x)[:, 1:] * self.coef_).sum(axis=1)


class GLMClassifier(GLM, BinaryClassifier):
    """Logistic regression that equals R's `glm(family = binomial)`. See `GLM`."""

    _family = BINOMIAL

    def decision_function(self, X: Any) -> np.ndarray:
        """The linear predictor."""
        return self._linear_predictor(self._read(X, fitting=False))

    def _second_class_probability(self, x: np.ndarray) -> np.ndarray:
        return expit(self._linear_predictor(x))


class GLMRegressor(GLM, Regressor):
    """Least squares that equals R's `lm`. See `GLM`."""

    _family = GAUSSIAN

    def _mean(self, x: np.ndarray) -> np.ndarray:
        return self._linear_predictor(x)


class GLMCox(GLM, SurvivalEstimator):
    """Cox regression that equals R's `coxph`. See `GLM`."""

    _family = COX

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        super()._fit(x, y)
        # Centred, so that the scores of models fitted to different rows can be compared.
        self.intercept_ = -self._linear_predictor(x).mean()
        self._fit_baseline(x, y)
