"""The forests as scikit-learn estimators."""

import math
from typing import Any, Self

import numpy as np

from pyteh.errors import ImpossibleFitError, InputError, check_count
from pyteh.learners.base import BinaryClassifier, Regressor, TabularEstimator
from pyteh.learners.forest.growing import grow_forest
from pyteh.learners.forest.regression import grow_regression_forest
from pyteh.learners.forest.trees import mean_prediction
from pyteh.rng import RandomStream, as_stream


class Forest(TabularEstimator):
    n_estimators: int
    max_features: int | None
    node_size: int
    random_state: int | RandomStream | None

    def check_columns(self, frame: Any) -> None:
        self._settings(frame.shape[1])

    def _default_columns_tried(self, columns: int) -> int:
        raise NotImplementedError

    def _settings(self, columns: int) -> dict[str, int]:
        check_count("n_estimators", self.n_estimators)
        check_count("node_size", self.node_size)
        tried = self.max_features
        if tried is None:
            tried = self._default_columns_tried(columns)
        check_count("max_features", tried)
        if tried > columns:
            raise InputError(
                f"max_features (mtry) is {tried}, but the learner has {columns} columns. "
                f"Choose at most {columns}."
            )
        return {
            "trees": int(self.n_estimators),
            "columns_tried": tried,
            "node_size": self.node_size,
        }

    def fit(self, X: Any, y: Any) -> Self:
        x = self._read(X, fitting=True)
        y, settings = self._read_target(y, x), self._settings(len(x))
        if not np.ptp(x, axis=1).any():
            raise ImpossibleFitError(
                "every column is constant, and a tree needs one that varies"
                + (" (there is only one sample)" if len(y) == 1 else "")
            )
        self.forest_ = self._grow(x, y, as_stream(self.random_state), settings)
        return self

    def _grow(
        self, x: np.ndarray, y: np.ndarray, stream: RandomStream, settings: dict[str, int]
    ) -> Any:
        raise NotImplementedError

    def _mean(self, x: np.ndarray) -> np.ndarray:
        return mean_prediction(self.forest_, x, self._levels)


class RandomForestClassifier(Forest, BinaryClassifier):
    """A two-class forest that equals R's `randomForest` after `set.seed(random_state)`.

    Parameters
    ----------
    n_estimators : R's `ntree`.
    max_features : R's `mtry`, the columns tried at a node; ⌊√p⌋ if None.
    node_size : R's `nodesize`. A node with no more distinct rows than this is a leaf.
    random_state : A seed, or a `pyteh.rng.RandomStream`, which the fit advances.
    """

    def __init__(
        self,
        n_estimators: int = 500,
        *,
        max_features: int | None = None,
        node_size: int = 1,
        random_state: int | RandomStream | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.node_size = node_size
        self.random_state = random_state

    def _default_columns_tried(self, columns: int) -> int:
        return math.isqrt(columns)

    def _grow(
        self, x: np.ndarray, y: np.ndarray, stream: RandomStream, settings: dict[str, int]
    ) -> Any:
        return grow_forest(x, self._levels, y, twister=stream.twister, **settings)

    def _second_class_probability(self, x: np.ndarray) -> np.ndarray:
        return self._mean(x)


class RandomForestRegressor(Forest, Regressor):
    """A regression forest with the defaults of R's `randomForest`, and equal to it in distribution.

    The options are the classifier's, but `max_features` defaults to ⌊p/3⌋, and `node_size` counts
    a row once for each time that it was drawn. After `fit`, `oob_prediction_` holds each row's
    prediction by the trees that left it out.
    """

    def __init__(
        self,
        n_estimators: int = 500,
        *,
        max_features: int | None = None,
        node_size: int = 5,
        random_state: int | RandomStream | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.node_size = node_size
        self.random_state = random_state

    def _default_columns_tried(self, columns: int) -> int:
        return max(1, columns // 3)

    def _grow(
        self, x: np.ndarray, y: np.ndarray, stream: RandomStream, settings: dict[str, int]
    ) -> Any:
        forest, self.oob_prediction_ = grow_regression_forest(
            x, self._levels, y, twister=stream.twister, **settings
        )
        return forest
