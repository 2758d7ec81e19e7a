"""The lasso and elastic net as scikit-learn estimators."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from pyteh.errors import InputError, check_choice, check_count, check_fraction
from pyteh.learners.base import BinaryClassifier, Regressor, SurvivalEstimator, TabularEstimator
from pyteh.learners.folds import check_folds, draw_folds
from pyteh.learners.lasso.path import Path, check_l1_ratio, lasso_path, non_negative
from pyteh.learners.lasso.selection import CrossValidation, cross_validate
from pyteh.rng import RandomStream, as_stream

RULES = ("lambda.min", "lambda.1se")


class Lasso(TabularEstimator):
    """Penalised regression that matches R's `glmnet` and `cv.glmnet`.

    Parameters
    ----------
    penalty : R's `lambda`, or "lambda.min" or "lambda.1se" to choose it by cross-validation.
        "path" fits the path alone, and predicts from its end.
    l1_ratio : R's `alpha`: 1 is the lasso and 0 is ridge regression.
    penalty_factors : One for each column of X, which a factor's indicators share. 0 leaves a
        column unpenalised.
    interactions : Whether the last column also multiplies every other, both centred. In the split
        tests the last column is treatment. The products have a penalty factor of 1, and unless
        `penalty_factors` is given the last column has 0.
    cv_folds : R's `nfolds`.
    tolerance : R's `thresh`.
    random_state : A seed for the folds, or a `pyteh.rng.RandomStream`, which the fit advances.

    Attributes
    ----------
    penalty_, intercept_, coef_ : The solution in use. A factor has a coefficient for each level
        after its first, and products come last.
    path_ : The solutions at all penalties.
    cv_ : The held-out deviances; None without cross-validation.
    """

    _family: ClassVar[str]

    def __init__(
        self,
        penalty: float | str = "lambda.min",
        *,
        l1_ratio: float = 1.0,
        penalty_factors: Sequence[float] | None = None,
        interactions: bool = False,
        cv_folds: int = 10,
        tolerance: float = 1e-7,
        random_state: int | RandomStream | None = None,
    ) -> None:
        self.penalty = penalty
        self.l1_ratio = l1_ratio
        self.penalty_factors = penalty_factors
        self.interactions = interactions
        self.cv_folds = cv_folds
        self.tolerance = tolerance
        self.random_state = random_state

    def check_columns(self, frame: Any) -> None:
        self._column_factors(frame.shape[1])
        self._check_options(len(frame))

    def _check_options(self, rows: int) -> None:
        if isinstance(self.penalty, bool) or not isinstance(self.penalty, Real):
            check_choice("penalty", self.penalty, (*RULES, "path"))
        elif not 0 <= float(self.penalty) < math.inf:
            raise InputError(f"penalty is {self.penalty!r}, but must be a number of at least 0.")
        check_l1_ratio(self.l1_ratio)
        check_fraction("tolerance", self.tolerance)
        check_count("cv_folds", self.cv_folds, least=3)
        if self.penalty in RULES:
            check_folds(rows, self.cv_folds)

    def _column_factors(self, columns: int) -> np.ndarray:
        if self.penalty_factors is not None:
            return non_negative("penalty_factors", self.penalty_factors, columns)
        return np.append(np.ones(columns - 1), 0 if self.interactions and columns > 1 else 1)

    def _design(self, blocks: list[np.ndarray]) -> np.ndarray:
        main = np.hstack(blocks)
        if not self.interactions:
            return main
        # Centred, so that neither a covariate's origin nor the coding of the arms changes the fit.
        others, last = np.hsplit(main - self.means_, [main.shape[1] - blocks[-1].shape[1]])
        return np.hstack([main, *(others * column[:, None] for column in last.T)])

    # An engine replaces the next two steps.

    def _path(self, x: np.ndarray, y: np.ndarray, **options: Any) -> Path:
        return lasso_path(x, y, **options)

    def _cross_validate(
        self, x: np.ndarray, y: np.ndarray, folds: np.ndarray, **options: Any
    ) -> CrossValidation:
        return cross_validate(x, y, folds, **options)

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        self._check_options(len(y))
        blocks = self._indicators(x)
        self.means_ = np.concatenate([block.mean(axis=0) for block in blocks])
        design, y = self._design(blocks), y.astype(float)
        factors = np.repeat(self._column_factors(len(x)), [block.shape[1] for block in blocks])
        options = {
            "family": self._family,
            "l1_ratio": self.l1_ratio,
            "penalty_factors": np.append(factors, np.ones(design.shape[1] - len(factors))),
            "tolerance": self.tolerance,
        }
        self.cv_: CrossValidation | None = None
        if self.penalty in RULES:
            folds = draw_folds(len(y), self.cv_folds, as_stream(self.random_state))
            self.cv_ = self._cross_validate(design, y, folds, **options)
            self.path_, step = self.cv_.path, self.cv_.step(str(self.penalty))
        else:
            penalties = None if self.penalty == "path" else np.array([self.penalty], dtype=float)
            self.path_, step = self._path(design, y, penalties=penalties, **options), -1
        self.penalty_ = float(self.path_.penalties[step])
        self.intercept_, self.coef_ = self.path_.intercepts[step], self.path_.coefficients[step]

    def fit(self, X: Any, y: Any) -> Self:
        x = self._read(X, fitting=True)
        self._fit(x, self._read_target(y, x))
        return self

    def _linear_predictor(self, x: np.ndarray) -> np.ndarray:
        # Not a matrix product: BLAS may round equal rows differently, and so break a tie.
        return self.intercept_ + (self._design(self._indicators(x)) * self.coef_).sum(axis=1)


class LassoClassifier(Lasso, BinaryClassifier):
    """`glmnet(family = "binomial")`. See `Lasso` for the options."""

    _family = "binomial"

    def decision_function(self, X: Any) -> np.ndarray:
        """The linear predictor."""
        return self._linear_predictor(self._read(X, fitting=False))

    def _second_class_probability(self, x: np.ndarray) -> np.ndarray:
        return expit(self._linear_predictor(x))


class LassoRegressor(Lasso, Regressor):
    """`glmnet(family = "gaussian")`. See `Lasso` for the options."""

    _family = "gaussian"

    def _mean(self, x: np.ndarray) -> np.ndarray:
        return self._linear_predictor(x)


class LassoCox(Lasso, SurvivalEstimator):
    """`glmnet(family = "cox")`, with Breslow's handling of ties. See `Lasso` for the options."""

    _family = "cox"

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        super()._fit(x, y)
        # Centred, so that the scores of models fitted to different rows can be compared.
        self.intercept_ = -self._linear_predictor(x).mean()
        self._fit_baseline(x, y)
