"""Factors with R's order of levels, and conversions between types."""

import string
import warnings
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pyteh.columns import NUMBER, is_factor
from pyteh.errors import EngineError, InputError
from pyteh.migrate.runtime.values import (
    as_vector,
    codes,
    integers,
    like,
    numbers,
    texts,
    type_of,
    vector,
)
from r_bridge.session import evaluate

_ALPHABETS = (string.digits + string.ascii_lowercase, string.digits + string.ascii_uppercase)


def _plainly_ordered(first: str, second: str) -> bool:
    differing = next(((a, b) for a, b in zip(first, second, strict=False) if a != b), ())
    return any(set(differing) <= set(alphabet) for alphabet in _ALPHABETS)


def sorted_text(labels: Iterable[str]) -> list[str]:
    """R sorts by its locale. Where that could matter, as with "b" and "C", R itself is asked."""
    ordered = sorted(labels)
    if all(_plainly_ordered(*pair) for pair in pairwise(ordered)):
        return ordered
    try:
        places = evaluate("order(labels)", labels=np.array(ordered, dtype=object))
    except EngineError:
        raise InputError(
            f"The order of the levels {ordered[:12]} depends on R's locale, and R is not here to "
            "ask. Give them in order: r.factor(x, levels=[...])."
        ) from None
    return [ordered[place - 1] for place in places]


def _default_levels(x: pd.Series) -> list[Any]:
    if is_factor(x):
        return list(x.cat.remove_unused_categories().cat.categories)
    present = x.dropna().unique()
    if type_of(x) == "text":
        return sorted_text(present)
    return list(dict.fromkeys(texts(vector(present).sort_values())))


def factor(
    x: Any, levels: Any = None, labels: Any = None, *, ordered: bool | None = None
) -> pd.Series:
    """R's `factor`. Levels are always text, and a value that is not among them becomes NA."""
    values = as_vector(x)
    if ordered is None:
        ordered = is_factor(values) and bool(values.cat.ordered)
    known = (
        _default_levels(values) if levels is None else [t for t in texts(levels) if t is not None]
    )
    names: list[Any] = known if labels is None else texts(labels)
    if len(names) == 1 and len(known) != 1:
        names = [f"{names[0]}{place + 1}" for place in range(len(known))]
    if len(names) != len(known):
        raise InputError(
            f"There are {len(names)} labels for the levels {known}. Give one for each."
        )
    label_of = dict(zip(known, names, strict=True))
    kind = pd.CategoricalDtype([name for name in dict.fromkeys(names) if name is not None], ordered)
    result = vector(pd.Categorical([label_of.get(cell) for cell in texts(values)], dtype=kind))
    return result.set_axis(x.index) if isinstance(x, pd.Series) else result


def as_factor(x: Any) -> pd.Series:
    """Unlike `factor`, this keeps a factor's unused levels."""
    return x.copy() if isinstance(x, pd.Series) and is_factor(x) else factor(x)


def relevel(x: pd.Series, ref: Any) -> pd.Series:
    """`ref` is a level, or its position from 1."""
    order = list(x.cat.categories)
    first = as_vector(ref).iloc[0]
    first = first if isinstance(first, str) else order[int(first) - 1]
    return x.cat.reorder_categories([first, *(level for level in order if level != first)])


def levels(x: Any) -> pd.Series | None:
    return vector(list(x.cat.categories)) if is_factor(as_vector(x)) else None


def _unnamed(values: Any, source: Any) -> Any:
    if isinstance(source, pd.DataFrame) or getattr(getattr(source, "index", None), "name", None):
        return vector(values)
    return like(values, source)


def _number(text: str | None) -> float:
    text = (text or "").strip()
    if NUMBER.fullmatch(text) or text.lstrip("+-").lower() in ("inf", "infinity"):
        return float(np.longdouble(text))
    if text not in ("", "NA", "NaN"):
        warnings.warn("Text that is not a number became NA.", stacklevel=2)
    return np.nan


def as_numeric(x: Any) -> Any:
    """A factor gives its codes, from 1, as in R."""
    values = as_vector(x)
    if type_of(values) == "text":
        return _unnamed(np.array([_number(cell) for cell in texts(values)], dtype=float), x)
    return _unnamed(numbers(codes(values) if is_factor(values) else values), x)


def as_integer(x: Any) -> Any:
    values = np.trunc(numbers(as_numeric(x)))
    return _unnamed(integers(np.where(np.abs(values) < 2**31, values, np.nan)), x)


def as_character(x: Any) -> Any:
    return _unnamed(pd.array(texts(x), dtype="string"), x)
