"""Imputation by chained equations, with the default models of R's mice."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from pyteh.columns import as_numbers, is_factor
from pyteh.errors import InputError, check_count
from pyteh.impute.chain import Chain, Variable
from pyteh.rng import RandomStream, check_seed


class Imputed(NamedTuple):
    frame: pd.DataFrame  # one completed data set
    events: tuple[str, ...]  # predictors left out and fallbacks used, in words


def _seen(factor: pd.Series) -> np.ndarray:
    """The codes of the levels that occur. No other level is ever imputed."""
    codes = factor.array.codes
    return np.flatnonzero(np.bincount(codes[codes >= 0]))


def _variable(column: pd.Series) -> Variable:
    if is_factor(column):
        codes, seen = column.array.codes, _seen(column)
        values = np.where(codes < 0, np.nan, np.searchsorted(seen, codes))
        return Variable(column.name, values, len(seen), bool(column.dtype.ordered))
    if column.dtype == np.float64 and not np.isinf(column.to_numpy()).any():
        return Variable(column.name, column.to_numpy(), 0, False)
    if not types.is_numeric_dtype(column) or types.is_complex_dtype(column):
        raise InputError(
            f"Column {column.name!r} holds {column.dtype} values, which cannot enter an imputation "
            "model. Make it numbers or categorical."
        )
    return Variable(column.name, as_numbers(column.reset_index(drop=True)).to_numpy(), 0, False)


def _filled(column: pd.Series, variable: Variable, values: np.ndarray) -> ArrayLike:
    """The completed values in the column's own dtype."""
    if is_factor(column):
        return pd.Categorical.from_codes(_seen(column)[values.astype(int)], dtype=column.dtype)
    if column.dtype == np.float64:
        return values
    filled, gaps = column.array.copy(), np.isnan(variable.values)
    filled[gaps] = pd.array(values[gaps]).astype(column.dtype)
    return filled


@dataclass(frozen=True, kw_only=True)
class ChainedImputer:
    """Fills each incomplete column from all the others, from left to right.

    Numbers take predictive mean matching, a factor of two levels logistic regression, an ordered
    factor proportional odds, and any other factor polytomous regression.

    Parameters
    ----------
    iterations : The number of sweeps over the columns.
    donors : The number of nearest patients among whom a donor is drawn.
    """

    iterations: int = 5
    donors: int = 5

    runs_in_threads: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("iterations", self.iterations)
        check_count("donors", self.donors)

    def impute(self, frame: pd.DataFrame, seed: int) -> Imputed:
        """One completed copy of a frame of numbers and categoricals. Rows count by position."""
        check_seed(seed)
        columns = [column for _, column in frame.items()]
        variables = [_variable(column) for column in columns]
        if not any(np.isnan(variable.values).any() for variable in variables):
            return Imputed(frame.copy(), ())
        for variable in variables:
            if np.isnan(variable.values).all():
                raise InputError(
                    f"Column {variable.name!r} has no values to impute from. "
                    "Take it out of the analysis."
                )
        values, events = self._complete(variables, seed)
        filled = dict(enumerate(map(_filled, columns, variables, values)))
        return Imputed(
            pd.DataFrame(filled, index=frame.index).set_axis(frame.columns, axis=1), events
        )

    def _complete(
        self, variables: list[Variable], seed: int
    ) -> tuple[list[np.ndarray], tuple[str, ...]]:
        """Each variable's values with the gaps filled, and the events."""
        chain = Chain(variables, self.donors, RandomStream(seed))
        for _ in range(self.iterations):
            chain.sweep()
        return chain.values, tuple(chain.events)
