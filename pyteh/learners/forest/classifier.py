"""The classification forest as a scikit-learn estimator."""

import math
from typing import Any, Self

import numpy as np

from pyteh.errors import ImpossibleFitError, InputError, check_count
from pyteh.learners.base import BinaryClassifier
from pyteh.learners.forest.growing import grow_forest
from pyteh.learners.forest.trees import add_trees, descent
from pyteh.rng import RandomStream, as_stream


class RandomForestClassifier(BinaryClassifier):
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

    def check_columns(self, frame: Any) -> None:
        self._columns_tried(frame.shape[1])

    def _columns_tried(self, columns: int) -> int:
        check_count("n_estimators", self.n_estimators)
        check_count("node_size", self.node_size)
        if self.max_features is None:
            return math.isqrt(columns)
        check_count("max_features", self.max_features)
        if self.max_features > columns:
            raise InputError(
                f"max_features (mtry) is {self.max_features}, but the learner has {columns} "
                f"columns. Choose at most {columns}."
            )
        return self.max_features

    def fit(self, X: Any, y: Any) -> Self:
        x = self._read(X, fitting=True)
        label = self._read_target(y, x)
        columns_tried = self._columns_tried(len(x))
        if not np.ptp(x, axis=1).any():
            raise ImpossibleFitError("every column is constant, and a tree needs one that varies")
        self.forest_ = self._grow(x, label, columns_tried, as_stream(self.random_state))
        return self

    def _grow(
        self, x: np.ndarray, label: np.ndarray, columns_tried: int, stream: RandomStream
    ) -> Any:
        return grow_forest(
            x,
            self._levels,
            label,
            trees=int(self.n_estimators),
            columns_tried=columns_tried,
            node_size=self.node_size,
            twister=stream.twister,
        )

    def _second_class_probability(self, x: np.ndarray) -> np.ndarray:
        votes, work = np.zeros(x.shape[1]), descent(x.shape[1])
        for trees in self.forest_:
            add_trees(trees, x, work, votes)
        return votes / sum(len(trees.roots) - 1 for trees in self.forest_)
