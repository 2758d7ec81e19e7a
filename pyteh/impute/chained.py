"""Imputation by chained equations, with the default models of R's mice."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.api.extensions import ExtensionArray

from pyteh.columns import as_numbers, is_factor
from pyteh.errors import InputError, check_count
from pyteh.impute.chain import Chain, Variable
from pyteh.rng import RandomStream, check_seed


class Imputed(NamedTuple):
    frame: pd.DataFrame  # one completed data set
    events: tuple[str, ...]  # predictors left out and fallbacks used, in words


def _variable(column: pd.Series) -> Variable:
    if column.isna().all():
        raise InputError(
            f"Column {column.name!r} has no values to impute from. Take it out of the analysis."
        )
    if is_factor(column):
        codes = column.cat.codes.to_numpy()
        seen = np.unique(codes[codes >= 0])
        values = np.where(codes < 0, np.nan, np.searchsorted(seen, codes))
        return Variable(column.name, values, len(seen), bool(column.cat.ordered))
    if not types.is_numeric_dtype(column) or types.is_complex_dtype(column):
        raise InputError(
            f"Column {column.name!r} holds {column.dtype} values, which cannot enter an imputation "
            "model. Make it numbers or categorical."
        )
    return Variable(column.name, as_numbers(column).to_numpy(), 0, False)


def _filled(column: pd.Series, variable: Variable, values: np.ndarray) -> ExtensionArray:
    """Every imputed value is an observed one, so a donor's cell is copied and the dtype kept."""
    gaps, source = np.isnan(variable.values), np.arange(len(column))
    seen, first = np.unique(variable.values[~gaps], return_index=True)
    source[gaps] = source[~gaps][first[np.searchsorted(seen, values[gaps])]]
    return column.array.take(source)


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
        incomplete = np.flatnonzero(frame.isna().any())
        completed = frame.copy()
        if not len(incomplete):
            return Imputed(completed, ())
        columns = [column for _, column in frame.reset_index(drop=True).items()]
        variables = [_variable(column) for column in columns]
        values, events = self._complete(variables, seed)
        for place in incomplete:
            completed.isetitem(place, _filled(columns[place], variables[place], values[place]))
        return Imputed(completed, events)

    def _complete(
        self, variables: list[Variable], seed: int
    ) -> tuple[list[np.ndarray], tuple[str, ...]]:
        """Each variable's values with the gaps filled, and the events."""
        chain = Chain(variables, self.donors, RandomStream(seed))
        for _ in range(self.iterations):
            chain.sweep()
        return chain.values, tuple(chain.events)
