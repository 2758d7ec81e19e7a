"""What pyteh's estimators share: factors as input, and the checks that scikit-learn expects."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandas.api import types
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from pyteh.columns import as_covariate, as_numbers, distinct, is_factor, label_text
from pyteh.errors import ImpossibleFitError, InputError, listing


def _factor_type(column: pd.Series) -> pd.CategoricalDtype | None:
    """A categorical column keeps all its levels, as an R factor does, even those not seen."""
    if types.is_numeric_dtype(column):
        return None
    column = column if is_factor(column) else as_covariate(column.reset_index(drop=True))
    return column.dtype if is_factor(column) else None


def _codes(column: pd.Series, factor: pd.CategoricalDtype) -> np.ndarray:
    if is_factor(column) and column.cat.categories.equals(factor.categories):
        codes = column.array.codes
    else:
        code_of = {label_text(level): code for code, level in enumerate(factor.categories)}
        codes = np.array([code_of.get(label_text(cell), -1) for cell in column])
        unknown = distinct(column[codes < 0])
        if unknown:
            raise InputError(
                f"Column {column.name!r} has levels that it lacked in fit: {listing(unknown)}. "
                "Make it categorical, with every level, before dividing the data."
            )
    return np.where(codes < 0, np.nan, codes)


def _numbers(column: pd.Series) -> np.ndarray:
    if not types.is_numeric_dtype(column):
        column = as_numbers(column.reset_index(drop=True))
    return column.to_numpy(dtype=float, na_value=np.nan)


class TabularEstimator(BaseEstimator):
    """An estimator that takes arrays, or data frames with text and categorical columns.

    Its `random_state`, if it has one, is a seed for R's generator or a `RandomStream`.
    """

    # Whether a fit spends its time outside the GIL, so that threads serve in place of processes.
    runs_in_threads: ClassVar[bool] = True

    def check_columns(self, frame: pd.DataFrame) -> None:
        """Refuse, before any work is done, columns that no fit could take."""

    def _read(self, X: Any, *, fitting: bool) -> np.ndarray:
        """`X` as floats, transposed, with a factor as its codes."""
        if not fitting:
            check_is_fitted(self)
        if not isinstance(X, pd.DataFrame) or X.empty:
            array = check_array(X, dtype=np.float64, estimator=self, input_name="X")
            validate_data(self, X, reset=fitting, skip_check_array=True)
            if fitting:
                self.factors_: list[pd.CategoricalDtype | None] = [None] * array.shape[1]
            elif any(self.factors_):
                raise InputError("The model was fitted to factors, so X must be a data frame.")
            return np.array(array.T, order="C")
        validate_data(self, X, reset=fitting, skip_check_array=True)
        columns = [column for _, column in X.items()]
        if fitting:
            self.factors_ = [_factor_type(column) for column in columns]
        x = np.array(
            [
                _numbers(column) if factor is None else _codes(column, factor)
                for column, factor in zip(columns, self.factors_, strict=True)
            ],
            dtype=float,
        )
        if not np.isfinite(x).all():
            place, row = np.argwhere(~np.isfinite(x))[0]
            raise InputError(
                f"Column {X.columns[place]!r} holds {x[place, row]} in row {row + 1}. "
                "Impute or remove NaN and inf first."
            )
        return x

    def _read_target(self, y: Any, x: np.ndarray) -> np.ndarray:
        if y is None:
            raise InputError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
        check_consistent_length(x.T, y)
        return y

    @property
    def _levels(self) -> np.ndarray:
        """Each column's number of levels; 0 for a number, or an ordered factor, which acts as one."""
        unordered = [0 if f is None or f.ordered else len(f.categories) for f in self.factors_]
        return np.array(unordered, dtype=np.int64)

    def _indicators(self, x: np.ndarray) -> list[np.ndarray]:
        """A block of a design matrix for each column: itself, or its levels after the first."""
        return [
            values[:, None]
            if factor is None
            else (values[:, None] == np.arange(1, len(factor.categories))).astype(float)
            for values, factor in zip(x, self.factors_, strict=True)
        ]


class BinaryClassifier(ClassifierMixin, TabularEstimator):
    """Two classes, in sorted order as R's `factor(y)` has them."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _read_target(self, y: Any, x: np.ndarray) -> np.ndarray:
        y = super()._read_target(y, x)
        check_classification_targets(y)
        self.classes_, label = np.unique(y, return_inverse=True)
        if len(self.classes_) > 2:
            raise InputError(
                "Only binary classification is supported. "
                f"y has the classes {listing(self.classes_.tolist())}; reduce them to two."
            )
        if len(self.classes_) < 2:
            raise ImpossibleFitError("the outcome has one class only, and a fit needs two")
        return label

    def _second_class_probability(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def predict_proba(self, X: Any) -> np.ndarray:
        second = self._second_class_probability(self._read(X, fitting=False))
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class; the first on a tie."""
        second = self.predict_proba(X)[:, 1] > 0.5
        return self.classes_[second.astype(int)]
