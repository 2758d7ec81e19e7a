"""R's randomForest behind the interface of the native forests."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pyteh.columns import is_factor
from pyteh.errors import InputError
from pyteh.learners import effect_forests
from pyteh.learners.forest import estimators
from pyteh.rng import RandomStream
from r_bridge import installation
from r_bridge.models import fit_on_stream, model_frame
from r_bridge.session import evaluate

_MOST_LEVELS = 53


def _check(levels: Iterable[tuple[Any, int]]) -> None:
    for name, count in levels:
        if count > _MOST_LEVELS:
            raise InputError(
                f"Column {name!r} has {count} levels, and R's randomForest takes at most "
                f"{_MOST_LEVELS}. Merge some levels, or use the native engine."
            )
    installation.require("randomForest")


class _InR(estimators.Forest):
    def check_columns(self, frame: Any) -> None:
        super().check_columns(frame)
        _check(
            (name, len(column.cat.categories))
            for name, column in frame.items()
            if is_factor(column) and not column.cat.ordered
        )

    def _fit_in_r(
        self, y_code: str, x: np.ndarray, y: np.ndarray, stream: RandomStream, settings: dict
    ) -> bytes:
        _check(zip(self._encoded(x).names, self._levels, strict=True))
        call = f"fit_forest(x, {y_code}, trees, columns_tried, node_size)"
        return fit_on_stream(call, stream, x=model_frame(x, self._levels), y=y, **settings)

    def _mean(self, x: np.ndarray) -> np.ndarray:
        frame = model_frame(x, self._levels)
        return np.asarray(evaluate("predict_forest(model, x)", model=self.forest_, x=frame))


class RandomForestClassifier(_InR, estimators.RandomForestClassifier):
    """`pyteh.learners.RandomForestClassifier`, fitted by R itself."""

    def _grow(
        self, x: np.ndarray, y: np.ndarray, stream: RandomStream, settings: dict[str, int]
    ) -> Any:
        return self._fit_in_r("factor(y)", x, y, stream, settings)


class RandomForestRegressor(_InR, estimators.RandomForestRegressor):
    """`pyteh.learners.RandomForestRegressor`, fitted by R itself."""

    def _grow(
        self, x: np.ndarray, y: np.ndarray, stream: RandomStream, settings: dict[str, int]
    ) -> Any:
        return self._fit_in_r("y", x, y, stream, settings)

    @property
    def oob_prediction_(self) -> np.ndarray:  # type: ignore[override]
        return np.asarray(evaluate("as.numeric(unserialize(model)$predicted)", model=self.forest_))


class ForestByArm(effect_forests.ForestByArm):
    """`pyteh.learners.ForestByArm`, with R's forests."""

    _forest = RandomForestRegressor


class ResidualForest(effect_forests.ResidualForest):
    """`pyteh.learners.ResidualForest`, with R's forests."""

    _forest = RandomForestRegressor
