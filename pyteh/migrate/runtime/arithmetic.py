"""R's operators and summaries, for where pandas' own would differ.

These pair elements by position, recycle the shorter side, and give NA wherever R does.
"""

import operator
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyteh.columns import is_factor
from pyteh.migrate.runtime.factors import sorted_text
from pyteh.migrate.runtime.values import (
    as_vector,
    common,
    integers,
    like,
    number_text,
    numbers,
    recycled,
    texts,
    type_of,
    vector,
)


def _paired(a: Any, b: Any) -> tuple[pd.Series, pd.Series]:
    a, b = as_vector(a), as_vector(b)
    shorter, longer = sorted([len(a), len(b)])
    if shorter and longer % shorter:
        warnings.warn(f"A vector of {shorter} values was recycled to {longer}.", stacklevel=3)
    return recycled(a, longer if shorter else 0), recycled(b, longer if shorter else 0)


def _counts(*vectors: pd.Series) -> bool:
    return all(type_of(x) in ("logical", "integer") for x in vectors)


def _arithmetic(function: Callable, *, keeps_integers: bool = True) -> Callable[[Any, Any], Any]:
    def apply(a: Any, b: Any) -> Any:
        x, y = _paired(a, b)
        with np.errstate(all="ignore"):
            result = function(numbers(x), numbers(y))
        if keeps_integers and _counts(x, y):
            result = integers(np.where(np.abs(result) < 2**31, result, np.nan))
        return like(result, a, b)

    return apply


add, subtract, multiply = map(_arithmetic, (np.add, np.subtract, np.multiply))
quotient, remainder = map(_arithmetic, (np.floor_divide, np.mod))
divide = _arithmetic(np.divide, keeps_integers=False)
power = _arithmetic(np.power, keeps_integers=False)


def _ranks(x: pd.Series, y: pd.Series, *, ordering: bool) -> list[np.ndarray]:
    """Both sides as numbers that compare as the sides do."""
    if not {type_of(x), type_of(y)} & {"text", "factor"}:
        return [numbers(x), numbers(y)]
    sides = [texts(x), texts(y)]
    order = list({cell for side in sides for cell in side if cell is not None})
    if ordering and (factors := [side for side in (x, y) if is_factor(side)]):
        order = list(factors[0].cat.categories) if factors[0].cat.ordered else []
    elif ordering:
        order = sorted_text(order)
    rank: dict[str | None, int] = {cell: place for place, cell in enumerate(order)}
    return [np.array([rank.get(cell, np.nan) for cell in side], dtype=float) for side in sides]


def _comparison(test: Callable) -> Callable[[Any, Any], Any]:
    def apply(a: Any, b: Any) -> Any:
        x, y = _ranks(*_paired(a, b), ordering=test not in (operator.eq, operator.ne))
        return like(pd.arrays.BooleanArray(test(x, y), np.isnan(x) | np.isnan(y)), a, b)

    return apply


equal, unequal = map(_comparison, (operator.eq, operator.ne))
less, at_most = map(_comparison, (operator.lt, operator.le))
greater, at_least = map(_comparison, (operator.gt, operator.ge))


def truth(x: Any) -> Any:
    values = numbers(x)
    return pd.arrays.BooleanArray(values != 0, np.isnan(values))


def both(a: Any, b: Any) -> Any:
    return like(operator.and_(*map(truth, _paired(a, b))), a, b)


def either(a: Any, b: Any) -> Any:
    return like(operator.or_(*map(truth, _paired(a, b))), a, b)


def negate(x: Any) -> Any:
    return like(~truth(x), x)


def is_na(x: Any) -> Any:
    return like(as_vector(x).isna(), x)


def is_in(x: Any, table: Any) -> Any:
    """`x %in% table`, which is never NA."""
    sides = [as_vector(x), as_vector(table)]
    own, known = common(*(vector(texts(side)) if is_factor(side) else side for side in sides))
    found = own.isin(known.dropna()).fillna(False) | (own.isna() & known.isna().any())
    return vector(found)


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    chosen = truth(test)
    sides = [
        (yes, chosen.fillna(False).to_numpy(bool)),
        (no, (~chosen).fillna(False).to_numpy(bool)),
    ]
    # A side that is never chosen has no say in the result's type.
    first, second = common(*(side if used.any() else pd.NA for side, used in sides))
    first, second = (recycled(side, len(chosen)) for side in (first, second))
    if type_of(first) == "integer":
        first, second = first.astype("Int64"), second.astype("Int64")
    return like(first.where(sides[0][1], second).mask(chosen.isna()), test)


def _elementwise(function: Callable) -> Callable[[Any], Any]:
    def apply(x: Any) -> Any:
        with np.errstate(all="ignore"):
            return like(function(numbers(x)), x)

    return apply


log, log2, log10, exp, sqrt = map(_elementwise, (np.log, np.log2, np.log10, np.exp, np.sqrt))
floor, ceiling, plogis, qlogis = map(
    _elementwise, (np.floor, np.ceil, special.expit, special.logit)
)


def absolute(x: Any) -> Any:
    values = np.abs(numbers(x))
    return like(integers(values) if _counts(as_vector(x)) else values, x)


def rounded(x: Any, digits: int = 0) -> Any:
    """R's `round`: the nearer of the two candidates as doubles, and the even one on a tie."""
    values, scale = numbers(x), 10.0**digits
    if _counts(as_vector(x)):
        return like(integers(values), x)
    with np.errstate(all="ignore"):
        steps = np.floor(values * scale)
        below, above = steps / scale, np.ceil(values * scale) / scale
        up, down = above - values, values - below
        result = np.where((up < down) | ((up == down) & (steps % 2 == 1)), above, below)
        return like(np.where(np.abs(values) * scale < 1e15, result, values), x)


def _summary(function: Callable, *, keeps_integers: bool = False) -> Callable[..., Any]:
    def apply(x: Any, *, na_rm: bool = False) -> Any:
        values = numbers(x)
        values = values[~np.isnan(values)] if na_rm else values
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            result = np.float64(function(values.astype(np.longdouble)))  # R adds in long doubles
        fits = keeps_integers and _counts(as_vector(x)) and abs(result) < 2**31
        return np.int64(result) if fits else result

    return apply


total = _summary(np.sum, keeps_integers=True)
minimum = _summary(lambda x: np.min(x, initial=np.inf), keeps_integers=True)
maximum = _summary(lambda x: np.max(x, initial=-np.inf), keeps_integers=True)
mean, median = _summary(np.mean), _summary(np.median)
var, sd = _summary(lambda x: np.var(x, ddof=1)), _summary(lambda x: np.std(x, ddof=1))


def inline_text(x: Any) -> str:
    """A value as it reads in a sentence."""
    x = as_vector(x)
    if type_of(x) != "double":
        return ", ".join("NA" if cell is None else cell for cell in texts(x))
    short = [float(f"{cell:.7g}") if abs(cell) < 1e-4 else round(cell, 7) for cell in x]
    return ", ".join("NA" if np.isnan(cell) else number_text(cell) for cell in short)
