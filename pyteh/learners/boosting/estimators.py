"""Gradient boosting as scikit-learn estimators."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from pyteh.errors import ImpossibleFitError, InputError, check_count, check_fraction
from pyteh.learners.base import BinaryClassifier, Regressor, SurvivalEstimator, TabularEstimator
from pyteh.learners.boosting.growing import Model, Settings, boost
from pyteh.learners.folds import check_folds, draw_folds
from pyteh.rng import RandomStream, as_stream


class GradientBoosting(TabularEstimator):
    """Boosted trees that equal R's `gbm()` after `set.seed(random_state)`.

    Parameters
    ----------
    n_estimators : R's `n.trees`.
    learning_rate : R's `shrinkage`.
    interaction_depth : The splits in a tree. Stumps, with 1, make an additive model.
    bag_fraction : The share of rows that each tree sees.
    min_node_size : R's `n.minobsinnode`, the fewest bagged rows in a leaf.
    cv_folds : If not 0, cross-validation chooses how many of the trees to use.
    random_state : A seed, or a `pyteh.rng.RandomStream`, which the fit advances.

    Attributes
    ----------
    n_estimators_ : The number of trees in use.
    relative_influence_ : Each column's summed gain in those trees, unscaled, in column order.
    cv_error_ : The held-out deviance after each tree; None without cross-validation.
    """

    _distribution: ClassVar[str]

    def __init__(
        self,
        n_estimators: int = 100,
        learning_rate: float = 0.1,
        *,
        interaction_depth: int = 1,
        bag_fraction: float = 0.5,
        min_node_size: int = 10,
        cv_folds: int = 0,
        random_state: int | RandomStream | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.interaction_depth = interaction_depth
        self.bag_fraction = bag_fraction
        self.min_node_size = min_node_size
        self.cv_folds = cv_folds
        self.random_state = random_state

    def _settings(self) -> Settings:
        for name in ("n_estimators", "interaction_depth", "min_node_size"):
            check_count(name, getattr(self, name))
        for name in ("learning_rate", "bag_fraction"):
            check_fraction(name, getattr(self, name), allow_one=True)
        if self.cv_folds != 0:
            check_count("cv_folds", self.cv_folds, least=2)
        return Settings(
            int(self.n_estimators),
            float(self.learning_rate),
            int(self.interaction_depth),
            float(self.bag_fraction),
            int(self.min_node_size),
        )

    def check_columns(self, frame: Any) -> None:
        """Also refuses, as gbm does, rows too few for a split. `fit` gives a constant for those."""
        self._settings()
        check_folds(len(frame), self.cv_folds)
        largest_fold = -(-len(frame) // self.cv_folds) if self.cv_folds else 0
        shortfall = self._shortfall(len(frame) - largest_fold)
        if shortfall:
            raise InputError(f"There are too few patients: {shortfall}.")

    def _shortfall(self, rows: int) -> str:
        limit = (2 * self.min_node_size + 1) / self.bag_fraction
        if rows > limit:
            return ""
        return (
            f"boosting with bag_fraction {self.bag_fraction} and min_node_size {self.min_node_size} "
            f"needs at least {int(limit) + 1} rows to train on, and has {rows}; "
            "lower min_node_size or raise bag_fraction"
        )

    def _boost(self, x: np.ndarray, y: np.ndarray, training: int, stream: RandomStream) -> Model:
        """The one step that an engine replaces."""
        return boost(
            x,
            self._levels,
            y,
            distribution=self._distribution,
            training=training,
            settings=self._settings(),
            twister=stream.twister,
        )

    def _cross_validate(self, x: np.ndarray, y: np.ndarray, stream: RandomStream) -> np.ndarray:
        folds = draw_folds(len(y), self.cv_folds, stream)
        lowest = -(2**31 - 1)
        seeds = (lowest + (2**31 - lowest) * stream.uniform(self.cv_folds)).astype(int)
        error = np.zeros(self.n_estimators)
        for fold, seed in enumerate(seeds.tolist()):
            rows, training = np.argsort(folds == fold, kind="stable"), int((folds != fold).sum())
            if self._distribution == "bernoulli" and not np.ptp(y[rows[:training]]):
                raise ImpossibleFitError("with one fold held out, the outcome has one class only")
            model = self._boost(x[:, rows], y[rows], training, RandomStream(seed))
            error += model.held_out_deviance * (len(y) - training)
        return error / len(y)

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        trees, stream = self._settings().trees, as_stream(self.random_state)
        if len(y) * self.bag_fraction < 1:
            raise ImpossibleFitError(f"the bag is empty with so few rows (n_samples={len(y)})")
        self.cv_error_ = self._cross_validate(x, y, stream) if self.cv_folds else None
        if self.cv_error_ is not None:
            trees = int(np.argmin(np.nan_to_num(self.cv_error_, nan=np.inf))) + 1
        self.model_, self.n_estimators_ = self._boost(x, y, len(y), stream), trees
        self.relative_influence_ = self.model_.influence(trees)

    def fit(self, X: Any, y: Any) -> Self:
        x = self._read(X, fitting=True)
        self._fit(x, self._read_target(y, x))
        return self

    def _linear_predictor(self, x: np.ndarray) -> np.ndarray:
        return self.model_.score(x, self.n_estimators_)


class GradientBoostingClassifier(GradientBoosting, BinaryClassifier):
    """`gbm(distribution = "bernoulli")`. See `GradientBoosting` for the options."""

    _distribution = "bernoulli"

    def decision_function(self, X: Any) -> np.ndarray:
        """The log odds."""
        return self._linear_predictor(self._read(X, fitting=False))

    def _second_class_probability(self, x: np.ndarray) -> np.ndarray:
        return expit(self._linear_predictor(x))


class GradientBoostingRegressor(GradientBoosting, Regressor):
    """`gbm(distribution = "gaussian")`. See `GradientBoosting` for the options."""

    _distribution = "gaussian"

    def _mean(self, x: np.ndarray) -> np.ndarray:
        return self._linear_predictor(x)


class GradientBoostingCox(GradientBoosting, SurvivalEstimator):
    """`gbm(distribution = "coxph")`. See `GradientBoosting` for the options."""

    _distribution = "coxph"

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        super()._fit(x, y)
        self._fit_baseline(x, y)
