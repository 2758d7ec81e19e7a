"""R's randomForest behind the interface of the native forest."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pyteh import learners
from pyteh.columns import is_factor
from pyteh.errors import InputError
from pyteh.rng import RandomStream
from r_bridge import installation
from r_bridge.models import fit_on_stream, model_frame
from r_bridge.session import evaluate

_MOST_LEVELS = 53


def _check_levels(levels: Iterable[tuple[Any, int]]) -> None:
    for name, count in levels:
        if count > _MOST_LEVELS:
            raise InputError(
                f"Column {name!r} has {count} levels, and R's randomForest takes at most "
                f"{_MOST_LEVELS}. Merge some levels, or use the native engine."
            )


class RandomForestClassifier(learners.RandomForestClassifier):
    """`pyteh.learners.RandomForestClassifier`, fitted by R itself."""

    def check_columns(self, frame: Any) -> None:
        super().check_columns(frame)
        _check_levels(
            (name, len(column.cat.categories))
            for name, column in frame.items()
            if is_factor(column) and not column.cat.ordered
        )
        installation.require("randomForest")

    def _grow(
        self, x: np.ndarray, label: np.ndarray, columns_tried: int, stream: RandomStream
    ) -> Any:
        names = getattr(self, "feature_names_in_", range(len(x)))
        _check_levels(zip(names, self._levels, strict=True))
        installation.require("randomForest")
        return fit_on_stream(
            "fit_forest(x, label, trees, mtry, node_size)",
            stream,
            x=model_frame(x, self._levels),
            label=label,
            trees=self.n_estimators,
            mtry=columns_tried,
            node_size=self.node_size,
        )

    def _second_class_probability(self, x: np.ndarray) -> np.ndarray:
        frame = model_frame(x, self._levels)
        return np.asarray(evaluate("predict_forest(model, x)", model=self.forest_, x=frame))
