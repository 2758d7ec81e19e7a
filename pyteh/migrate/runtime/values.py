"""How R's values look in Python.

| R                | Python                                                                  |
|------------------|-------------------------------------------------------------------------|
| a single value   | a float, bool or str; R's integer is numpy's, as a plain int is a double |
| a vector, factor | a Series; its index holds R's names only if the index is called "names" |
| a data frame     | a DataFrame indexed by R's row names, which count from 1                |
| a matrix         | a `Matrix`                                                              |

A logical Series has pandas' "boolean" type, whose `&`, `|` and `~` treat NA as R does.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pyteh.columns import is_factor
from pyteh.errors import InputError

NA = pd.NA
NAMES = "names"


class Matrix(pd.DataFrame):
    """A data frame that R sees as a matrix. A RangeIndex stands for a side with no names."""

    @property
    def _constructor(self) -> type:
        return Matrix


def counting(count: int) -> pd.Index:
    return pd.RangeIndex(1, count + 1)


def is_counting(index: pd.Index) -> bool:
    """Whether these are R's automatic row names, which a subset never has."""
    return isinstance(index, pd.RangeIndex) and index.equals(counting(len(index)))


def named(names: Any) -> pd.Index:
    return pd.Index(np.asarray(names), name=NAMES)


def matrix(values: Any, rows: Any = None, columns: Any = None) -> Matrix:
    sides = [
        counting(count) if names is None else pd.Index([str(name) for name in names])
        for names, count in zip((rows, columns), np.shape(values), strict=True)
    ]
    return Matrix(values, index=sides[0], columns=sides[1])


def side_names(side: pd.Index) -> list[str] | None:
    return None if types.is_integer_dtype(side) else list(side)


def vector(values: Any, index: pd.Index | None = None) -> pd.Series:
    """A Series of one of the types that stand for R's."""
    x = pd.Series(values.array if isinstance(values, pd.Series) else values)
    if not is_factor(x):
        kind, gaps = types.infer_dtype(x, skipna=True), x.isna()
        if kind == "boolean" or (x.dtype == object and gaps.all()):
            x = x.astype("boolean")
        elif kind == "integer":
            x = x.astype("Int64" if gaps.any() else "int64")
        elif kind in ("floating", "mixed-integer-float", "integer-na"):
            x = pd.Series(x.to_numpy(dtype=float, na_value=np.nan))
        elif kind == "string":
            x = x.astype("string")
        else:
            raise InputError(
                f"Values of type {kind} have no counterpart here. Use them in a %%R cell."
            )
    return x.set_axis(counting(len(x)) if index is None else index)


def is_single(x: Any) -> bool:
    return x is NA or isinstance(x, bool | int | float | str | np.generic)


def as_vector(x: Any) -> pd.Series:
    """Any value as R's vector functions see it. A matrix is read down its columns."""
    if isinstance(x, pd.Series):
        return vector(x, x.index if x.index.name == NAMES else None)
    if isinstance(x, Matrix | np.ndarray):
        return vector(np.asarray(x).ravel(order="F"))
    if is_single(x):
        return vector([float(x) if type(x) is int else x])
    if x is None or isinstance(x, list | tuple | range):
        return vector([float(cell) if type(cell) is int else cell for cell in x or ()])
    raise InputError(f"A vector is needed here, not {type(x).__name__}. Use it in a %%R cell.")


def names_of(x: Any) -> pd.Index | None:
    return x.index if isinstance(x, pd.Series) and x.index.name == NAMES else None


def type_of(x: pd.Series) -> str:
    if is_factor(x):
        return "factor"
    return {"b": "logical", "i": "integer", "f": "double"}.get(x.dtype.kind, "text")


def numbers(x: Any) -> np.ndarray:
    """The values as floats, with NaN for NA."""
    column = as_vector(x)
    if type_of(column) in ("text", "factor"):
        name = f"Column {x.name!r}" if getattr(x, "name", None) else "This vector"
        raise InputError(
            f"{name} is {type_of(column)}, where numbers are needed. Convert it first."
        )
    return column.to_numpy(dtype=float, na_value=np.nan)


def whole(x: Any) -> int:
    """A count. R cuts off a fraction."""
    return int(numbers(x)[0])


def integers(values: np.ndarray) -> Any:
    """Floats that hold whole numbers or NaN, as R's integers."""
    return pd.arrays.IntegerArray(np.nan_to_num(values).astype(np.int64), np.isnan(values))


def number_text(number: float) -> str:
    """A double as R's `as.character` writes it: 15 digits, in the shorter of two notations."""
    if np.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return fixed if len(fixed) <= len(scientific) else scientific


def texts(x: Any) -> list[str | None]:
    x = as_vector(x)
    writers: dict[str, Any] = {"double": number_text, "logical": lambda cell: str(cell).upper()}
    write = writers.get(type_of(x), str)
    return [None if pd.isna(cell) else write(cell) for cell in x.astype(object)]


def like(values: Any, *sources: Any) -> Any:
    """The result of working element by element: in the shape, and with the names, of a source."""
    result = vector(values)
    if all(map(is_single, sources)):
        cell = result.iloc[0]
        return np.nan if cell is NA and type_of(result) == "integer" else cell
    for source in sources:
        if isinstance(source, Matrix):
            cells = np.asarray(result).reshape(source.shape, order="F")
            return Matrix(cells, index=source.index, columns=source.columns)
    fitting = [x for x in sources if isinstance(x, pd.Series) and len(x) == len(result)]
    fitting.sort(key=lambda x: names_of(x) is None)
    return result.set_axis(fitting[0].index) if fitting else result


def recycled(x: pd.Series, count: int) -> pd.Series:
    return x if len(x) == count else vector(x.array.take(np.arange(count) % len(x)))


def common(*values: Any) -> list[pd.Series]:
    """Vectors as the one type that holds them all. A factor counts as its codes."""
    parts = [as_vector(value) for value in values]
    parts = [codes(part) if is_factor(part) else part for part in parts]
    kinds = {type_of(part) for part in parts}
    if "text" in kinds:
        return [vector(pd.array(texts(part), dtype="string")) for part in parts]
    if "double" in kinds:
        return [vector(numbers(part)) for part in parts]
    return [vector(part).astype("Int64" if "integer" in kinds else "boolean") for part in parts]


def codes(factor: pd.Series) -> pd.Series:
    return vector(integers(np.where(factor.isna(), np.nan, factor.array.codes + 1.0)))
