"""Put any scikit-learn estimator to work on a trial: fit it, then predict under both arms."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.compose import ColumnTransformer

from pyteh.columns import design
from pyteh.errors import ImpossibleFitError, InputError
from pyteh.learners import GLMClassifier, RandomForestClassifier
from pyteh.learners.base import TabularEstimator
from pyteh.rng import RandomStream
from pyteh.trial import Trial


class Prediction(NamedTuple):
    """Predicted outcomes of some patients under each arm."""

    standard: np.ndarray
    experimental: np.ndarray

    @property
    def effect(self) -> np.ndarray:
        return self.experimental - self.standard

    def received(self, treated: np.ndarray) -> np.ndarray:
        return np.where(treated, self.experimental, self.standard)


def _parts(estimator: Any) -> list[Any]:
    nested = estimator.get_params(deep=True).values()
    return [estimator, *(part for part in nested if hasattr(part, "__sklearn_tags__"))]


def _takes_factors(estimator: Any) -> bool:
    """Whether the first thing to see the data can be given categorical columns."""
    while True:
        if hasattr(estimator, "steps"):
            estimator = estimator.steps[0][1]
        elif hasattr(getattr(estimator, "estimator", None), "__sklearn_tags__"):
            return any(isinstance(part, ColumnTransformer) for part in _parts(estimator))
        else:
            return isinstance(estimator, TabularEstimator | ColumnTransformer)


def _checked(estimator: Any) -> Any:
    if isinstance(estimator, type):
        raise InputError(f"The learner is a class. Give an instance: {estimator.__name__}().")
    if not (
        hasattr(estimator, "__sklearn_tags__")
        and (
            is_classifier(estimator)
            or is_regressor(estimator)
            or hasattr(estimator, "predict_proba")
        )
    ):
        raise InputError(
            f"The learner is {estimator!r}, but must be a scikit-learn classifier or regressor, "
            "such as pyteh.learners.RandomForestClassifier()."
        )
    return clone(estimator)


class Learner:
    """An estimator with the columns that it sees: the named covariates, then treatment as 0 or 1.

    A foreign estimator gets an indicator for each level of a factor, unless it begins with a
    `ColumnTransformer`, which gets the factors themselves.
    """

    def __init__(
        self, trial: Trial, estimator: Any = None, columns: Sequence[str] | None = None
    ) -> None:
        self.estimator = _checked(RandomForestClassifier() if estimator is None else estimator)
        self.native = isinstance(self.estimator, TabularEstimator)
        self._y = trial.y
        frame = trial.covariates(columns)
        if not _takes_factors(self.estimator):
            indicators = design(frame, every_level=True)
            frame = pd.DataFrame(indicators.matrix, columns=indicators.names)
        self._observed = frame.assign(**{trial.treatment: trial.treated.astype(float)})
        both = [frame.assign(**{trial.treatment: arm}) for arm in (0.0, 1.0)]
        self._counterfactual = pd.concat(both, ignore_index=True)
        if self.native:
            self.estimator.check_columns(self._observed)

    @property
    def runs_in_threads(self) -> bool:
        return self.native and self.estimator.runs_in_threads

    @property
    def is_linear(self) -> bool:
        return isinstance(self.estimator, GLMClassifier)

    def __str__(self) -> str:
        return " ".join(repr(self.estimator).split())

    def fit(self, rows: np.ndarray, seed: int, stream: RandomStream, notes: set[str]) -> Any:
        """pyteh's estimators draw from `stream`, and others get `seed`. Warnings go to `notes`."""
        y = self._y[rows]
        if np.ptp(y) == 0:
            raise ImpossibleFitError("the outcome does not vary in one half")
        model = clone(self.estimator)
        seeds = [name for name in model.get_params() if name.split("__")[-1] == "random_state"]
        model.set_params(**dict.fromkeys(seeds, stream if self.native else seed))
        with self._noting_warnings(notes):
            model.fit(self._observed.take(rows), y.astype(int) if is_classifier(model) else y)
        if getattr(model, "separated_", False):
            notes.add(
                "a logistic model was separated, so some coefficients have no finite estimate"
            )
        return model

    def predict(
        self, model: Any, rows: np.ndarray, notes: set[str], *, linear: bool = False
    ) -> Prediction:
        """Expected outcomes or, on request from a linear model, its linear predictor."""
        frame = self._counterfactual.take(np.concatenate([rows, rows + len(self._y)]))
        with self._noting_warnings(notes):
            if linear:
                values = model.decision_function(frame)
            elif hasattr(model, "predict_proba"):
                values = model.predict_proba(frame)[:, 1]
            elif is_classifier(model):
                values = self._from_scores(model, frame, notes)
            else:
                values = model.predict(frame)
        values = np.asarray(values, dtype=float).reshape(2, len(rows))
        if not np.isfinite(values).all():
            raise InputError(
                f"The learner {self} predicted {values[~np.isfinite(values)][0]}. "
                "Check its settings, or choose another learner."
            )
        return Prediction(*values)

    def _from_scores(self, model: Any, frame: pd.DataFrame, notes: set[str]) -> np.ndarray:
        if not hasattr(model, "decision_function"):
            raise InputError(
                f"The learner {self} gives labels only, and the tests need risks. "
                "Choose one with predict_proba."
            )
        notes.add(
            "the learner has no predict_proba, so its decision function was read as log odds "
            "(CalibratedClassifierCV gives real risks)"
        )
        return expit(model.decision_function(frame))

    @contextmanager
    def _noting_warnings(self, notes: set[str]) -> Iterator[None]:
        """Gather a foreign estimator's warnings, to report each once rather than once a split."""
        if self.native:  # It has none, and catching warnings is not safe in threads.
            yield
            return
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        notes.update(f"the learner gave a {warning.category.__name__}" for warning in caught)
