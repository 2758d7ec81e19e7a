"""One chain of imputations: the current values of every column, and the steps that redraw them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyteh.impute.categories import draw_levels
from pyteh.impute.matching import draw_matches
from pyteh.impute.predictors import predictors
from pyteh.rng import RandomStream

# From this correlation on, one column counts as a copy of another.
_COPY = 0.999
_FEWEST_PAIRS = 5


class Variable(NamedTuple):
    name: object
    values: np.ndarray  # floats, or a factor's codes among its observed levels; NaN where missing
    levels: int  # 0 for numbers
    ordered: bool

    def terms(self, values: np.ndarray) -> np.ndarray:
        """Its rows of the design: the numbers, or an indicator for each level after the first."""
        return np.arange(1, self.levels)[:, None] == values if self.levels else values[None, :]


class _Step(NamedTuple):
    target: int
    observed: np.ndarray  # the patients that the model is fitted to
    wanted: np.ndarray  # those whose values it draws
    terms: np.ndarray  # its rows of the design


class Chain:
    """Starts from values drawn at random among each column's observed ones."""

    def __init__(self, variables: list[Variable], donors: int, stream: RandomStream) -> None:
        self._variables, self._donors, self._stream = variables, donors, stream
        self._gaps = [np.isnan(variable.values) for variable in variables]
        self.events: dict[str, None] = {}  # an ordered set
        self.values = [variable.values.copy() for variable in variables]
        for values, gaps in zip(self.values, self._gaps, strict=True):
            if gaps.any():
                values[gaps] = self._resample(values[~gaps], gaps.sum())
        blocks = [v.terms(values) for v, values in zip(variables, self.values, strict=True)]
        self._design = np.vstack(blocks, dtype=float)
        sizes = [len(block) for block in blocks]
        self._blocks = np.split(self._design, np.cumsum(sizes)[:-1])  # views, one a variable
        self._owners = np.repeat(np.arange(len(sizes)), sizes)
        self._steps = [step for place in range(len(variables)) for step in self._plan(place)]

    def sweep(self) -> None:
        """Redraw the missing values of each column in turn, given all the others."""
        for step in self._steps:
            drawn = self._draw(step)
            self.values[step.target][step.wanted] = drawn
            self._blocks[step.target][:, step.wanted] = self._variables[step.target].terms(drawn)

    def _resample(self, values: np.ndarray, count: int) -> np.ndarray:
        return values[self._stream.sample(len(values), count, replace=True)]

    def _note(self, target: int, text: str) -> None:
        self.events[f"In imputing {self._variables[target].name!r}, {text}."] = None

    def _plan(self, target: int) -> Iterator[_Step]:
        gaps = self._gaps[target]
        if not gaps.any():
            return
        observed = np.flatnonzero(~gaps)
        if np.ptp(self.values[target]) == 0:
            self._note(target, "its one observed value was used for every patient")
            return
        # Where a column and its copy are both missing, each would only hand the random start back
        # to the other. So there the first of them is drawn from the remaining columns.
        later = range(target + 1, len(self._variables))
        copies = [other for other in later if self._is_copy(target, other)]
        shared = np.zeros_like(gaps)
        for other in copies:
            shared |= gaps & self._gaps[other]
            name = self._variables[other].name
            self._note(target, f"its near copy {name!r} was left out where both are missing")
        for wanted, left_out in ((gaps & ~shared, [target]), (shared, [target, *copies])):
            if wanted.any():
                terms = np.flatnonzero((self._owners[:, None] != left_out).all(axis=1))
                yield _Step(target, observed, np.flatnonzero(wanted), terms)

    def _is_copy(self, target: int, other: int) -> bool:
        """Whether the two share gaps, and every term of `target` has its like in `other`."""
        if not (self._gaps[target] & self._gaps[other]).any():
            return False
        both = np.flatnonzero(~(self._gaps[target] | self._gaps[other]))
        if len(both) < _FEWEST_PAIRS:
            return False
        first, second = (self._blocks[place].take(both, axis=1) for place in (target, other))
        first, second = (block - block.mean(axis=1, keepdims=True) for block in (first, second))
        sizes = np.outer(np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1))
        return bool((np.abs(first @ second.T) > _COPY * sizes).any(axis=1).all())

    def _draw(self, step: _Step) -> np.ndarray:
        variable = self._variables[step.target]
        y = variable.values[step.observed]
        x = predictors(self._design, step.terms, step.observed, step.wanted)
        if len(x.kept) + len(x.redundant) < len(step.terms):
            self._note(step.target, "the last predictors were left out for want of observed values")
        elif len(x.redundant):
            for owner in dict.fromkeys(self._owners[step.terms[x.redundant]]):
                other = self._variables[owner]
                part = "a level of " if other.levels > 2 else ""
                self._note(
                    step.target,
                    f"{part}{other.name!r} was left out as a constant or collinear predictor",
                )
        if not len(x.kept):
            self._note(step.target, "no predictor was usable, so observed values were resampled")
            return self._resample(y, len(step.wanted))
        if not variable.levels:
            return y[draw_matches(x, y, self._donors, self._stream)]
        drawn, converged = draw_levels(x, y.astype(np.intp), variable.ordered, self._stream)
        if not converged:
            self._note(step.target, "the model did not converge, and its last estimate was used")
        return drawn
