"""Columns of a data frame as models see them: numbers or factors, and design matrices."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from pyteh.errors import InputError, listing, suggestion

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_COMMA_NUMBER = re.compile(r"[-+]?\d[\d.,]*,\d+(\.\d+)?", re.ASCII)


def is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def first_row(mask: pd.Series) -> int:
    """The number, from 1, of the first marked row. The index must hold positions in the data."""
    return int(mask.index[np.argmax(mask.to_numpy())]) + 1


def pick(data: pd.DataFrame, name: object, role: str) -> pd.Series:
    """One column by name, with blank text counted as missing."""
    matches = sum(column == name for column in data.columns)
    if matches == 0:
        raise InputError(
            f"The data have no column {name!r}, named as {role}.{suggestion(name, data.columns)} "
            f"Name one of {listing(data.columns, 30)}."
        )
    if matches > 1:
        raise InputError(f"The data have {matches} columns named {name!r}. Rename all but one.")
    column = data[name]
    if types.is_numeric_dtype(column):
        return column
    return column.mask(np.array([isinstance(cell, str) and not cell.strip() for cell in column]))


def distinct(column: pd.Series) -> list:
    """The values that occur, commonest first, as plain Python objects."""
    return column.dropna().astype(object).value_counts().index.tolist()


def label_text(value: object) -> str:
    """A label as a person would write it: 1 rather than 1.0."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def as_factor(column: pd.Series) -> pd.Series:
    """Levels are in code-point order for text and in numeric order for numbers."""
    if is_factor(column):
        return column.cat.remove_unused_categories()
    levels = distinct(column)
    all_numbers = all(isinstance(level, int | float) for level in levels)
    ordered = sorted(levels) if all_numbers else sorted(levels, key=label_text)
    text = column.astype(object).map(label_text, na_action="ignore")
    return text.astype(pd.CategoricalDtype(list(dict.fromkeys(map(label_text, ordered)))))


def as_numbers(column: pd.Series, remedy: str = "") -> pd.Series:
    """The column as finite floats, or an error that names the first cell that is not one."""
    if not types.is_numeric_dtype(column):
        column = column.astype(object)
        text = column.map(lambda cell: not _is_number(cell), na_action="ignore").eq(True)
        if text.any():
            raise InputError(
                f"Column {column.name!r} holds text where numbers are expected: "
                f"{listing(distinct(column[text]), 5)} (first in data row {first_row(text)}). "
                f"Replace it with a number, or leave the cell empty if the value is missing.{remedy}"
            )
        column = column.where(column.notna(), np.nan)
    numbers = pd.Series(
        column.to_numpy(dtype=float, na_value=np.nan), index=column.index, name=column.name
    )
    infinite = np.isinf(numbers)
    if infinite.any():
        raise InputError(
            f"Column {column.name!r} holds {numbers[infinite].iloc[0]} in data row "
            f"{first_row(infinite)}. Replace it with a finite number, or leave the cell empty."
        )
    return numbers


def _is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return NUMBER.fullmatch(cell.strip()) is not None
    return types.is_number(cell) or types.is_bool(cell)


def as_covariate(column: pd.Series, *, factor: bool = False) -> pd.Series:
    """Floats or a factor. A mix of numbers and text is refused unless declared a factor."""
    if column.isna().all():
        raise InputError(
            f"Column {column.name!r} has no values in the analysed rows. Take it out of the analysis."
        )
    if factor or is_factor(column):
        return as_factor(column)
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
        raise InputError(
            f"Column {column.name!r} holds {column.dtype} values such as {column.dropna().iloc[0]}. "
            "Turn it into plain numbers first, such as days since the trial opened."
        )
    if types.is_numeric_dtype(column) or any(
        _is_number(cell) or _COMMA_NUMBER.fullmatch(str(cell).strip()) for cell in distinct(column)
    ):
        return as_numbers(column, " If its values are categories, list the column under `factors`.")
    return as_factor(column)


class Design(NamedTuple):
    """Numeric columns for a model, and the column of the data that each came from."""

    matrix: np.ndarray
    names: list[str]
    sources: list[str]

    def of(self, sources: Iterable[str]) -> np.ndarray:
        """The columns that came from `sources`, in that order."""
        places = [i for name in sources for i, source in enumerate(self.sources) if source == name]
        return self.matrix[:, places]


def design(frame: pd.DataFrame, *, every_level: bool = False) -> Design:
    """Numbers as they are, and an indicator for each level of a factor after its first."""
    columns, names, sources = [np.empty((len(frame), 0))], [], []
    for name, column in frame.items():
        if is_factor(column):
            codes = np.arange(0 if every_level else 1, len(column.cat.categories))
            columns.append(column.cat.codes.to_numpy()[:, None] == codes)
            names += [f"{name}={level}" for level in column.cat.categories[codes]]
            sources += [name] * len(codes)
        else:
            columns.append(column.to_numpy(dtype=float)[:, None])
            names.append(name)
            sources.append(name)
    return Design(np.hstack(columns), names, sources)
