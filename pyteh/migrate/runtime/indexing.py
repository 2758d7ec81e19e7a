"""Building and subsetting vectors and data frames. Indices are R's.

They count from 1; a negative one leaves out; a logical one is recycled; and NA picks a missing value.
"""

from typing import Any

import numpy as np
import pandas as pd

from pyteh.columns import is_factor
from pyteh.errors import InputError, listing
from pyteh.migrate.names import made_unique
from pyteh.migrate.runtime.arithmetic import truth
from pyteh.migrate.runtime.factors import as_factor
from pyteh.migrate.runtime.values import (
    NAMES,
    Matrix,
    as_vector,
    codes,
    common,
    counting,
    is_counting,
    matrix,
    named,
    names_of,
    numbers,
    recycled,
    side_names,
    texts,
    type_of,
    vector,
    whole,
)

_NOWHERE = -1


def c(*parts: Any) -> pd.Series:
    vectors = [as_vector(part) for part in parts]
    if all(map(is_factor, vectors)):
        joined = vector(pd.api.types.union_categoricals(vectors))
    else:
        joined = vector(pd.concat(common(*vectors)))
    if all(names_of(x) is None for x in vectors):
        return joined
    names = [str(name) if x.index.name == NAMES else "" for x in vectors for name in x.index]
    return joined.set_axis(named(names))


def seq(first: Any, last: Any) -> pd.Series:
    """`first:last`, which includes both ends and may run downwards."""
    start, stop = numbers(first)[0], numbers(last)[0]
    values = start + np.sign(stop - start) * np.arange(int(abs(stop - start) + 1e-10) + 1)
    return vector(values.astype(np.int64) if start.is_integer() else values)


def seq_len(count: Any) -> pd.Series:
    return vector(np.arange(1, whole(count) + 1))


def rep(x: Any, times: Any = 1, *, each: Any = 1, length_out: Any = None) -> pd.Series:
    x = as_vector(x)
    places, counts = np.repeat(np.arange(len(x)), whole(each)), numbers(times).astype(int)
    if length_out is not None:
        return _take(x, np.resize(places, whole(length_out)))
    return _take(x, np.tile(places, counts[0]) if len(counts) == 1 else np.repeat(places, counts))


def _places(index: Any, count: int, names: Any = None) -> np.ndarray:
    """Positions from 0. They may lie beyond `count`, and are _NOWHERE for NA or an unknown name."""
    index = as_vector(index)
    if type_of(index) == "text":
        first = {
            str(name): place
            for place, name in reversed(list(enumerate(() if names is None else names)))
        }
        return np.array([first.get(name or "", _NOWHERE) for name in texts(index)], dtype=int)
    if type_of(index) == "logical":
        mask = numbers(recycled(index, max(count, len(index)))) if len(index) else np.empty(0)
        return np.where(np.isnan(mask), _NOWHERE, np.arange(len(mask)))[mask != 0]
    wanted = np.trunc(numbers(codes(index) if is_factor(index) else index))
    if (wanted < 0).any():
        if not (wanted <= 0).all():
            raise InputError(
                "Negative indices are mixed with positive or missing ones. Use one kind."
            )
        return np.setdiff1d(np.arange(count), -wanted.astype(int) - 1)
    return np.nan_to_num(wanted[wanted != 0]).astype(int) - 1


def _take(x: pd.Series, places: np.ndarray) -> pd.Series:
    places = np.where(places < len(x), places, _NOWHERE)
    values = x.astype("Int64") if type_of(x) == "integer" else x
    taken = vector(values.array.take(places, allow_fill=True))
    if names_of(x) is None:
        return taken
    return taken.set_axis(named(np.array([*map(str, x.index), "<NA>"])[places]))


def pick(x: Any, index: Any) -> pd.Series:
    """`x[index]`."""
    x = as_vector(x)
    return _take(x, _places(index, len(x), names_of(x)))


def replace(x: Any, index: Any, value: Any) -> pd.Series:
    """`x` as it is after `x[index] <- value`."""
    old, new = as_vector(x), as_vector(value)
    places = _places(index, len(old))
    places = places[places != _NOWHERE]
    if is_factor(old):
        cells = [cell if cell in old.cat.categories else None for cell in texts(new)]
        pool = vector(pd.Categorical([*texts(old), *cells], dtype=old.dtype))
    else:
        pool = vector(pd.concat(common(old, new)))
    source = np.arange(max(len(old), places.max(initial=-1) + 1))
    source[len(old) :] = _NOWHERE
    source[places] = len(old) + np.arange(len(places)) % max(len(new), 1)
    result = _take(pool, source)
    return (
        result.set_axis(x.index) if isinstance(x, pd.Series) and len(x) == len(result) else result
    )


def which(x: Any) -> pd.Series:
    x = as_vector(x)
    places = np.flatnonzero(truth(x).to_numpy(bool, na_value=False))
    return vector(places + 1, None if names_of(x) is None else x.index[places])


def length(x: Any) -> np.int64:
    return np.int64(x.shape[1] if type(x) is pd.DataFrame else len(as_vector(x)))


def nrow(x: Any) -> np.int64 | None:
    return np.int64(len(x)) if isinstance(x, pd.DataFrame) else None


def ncol(x: Any) -> np.int64 | None:
    return np.int64(x.shape[1]) if isinstance(x, pd.DataFrame) else None


def column(data: pd.DataFrame, value: Any) -> pd.Series:
    """`value` recycled to be a column of `data`, by position."""
    value = as_vector(value)
    if len(value) != len(data) and (not len(value) or len(data) % len(value)):
        raise InputError(f"A column of {len(value)} values does not fit {len(data)} rows.")
    return recycled(value, len(data)).set_axis(data.index)


def data_frame(columns: dict[str, Any], *, strings_as_factors: bool = False) -> pd.DataFrame:
    """As in R, the first column with distinct names gives the row names."""
    vectors = {name: as_vector(value) for name, value in columns.items()}
    count = max(map(len, vectors.values()))
    names = (names_of(x) for x in vectors.values() if len(x) == count)
    rows = next((side for side in names if side is not None and side.is_unique), counting(count))
    frame = pd.DataFrame(index=rows.rename(None))
    for name, x in vectors.items():
        frame[name] = column(
            frame, as_factor(x) if strings_as_factors and type_of(x) == "text" else x
        )
    return frame


def _inside(places: np.ndarray, count: int, index: Any) -> np.ndarray:
    if ((places == _NOWHERE) | (places >= count)).any():
        raise InputError(f"Not all of {listing(texts(index))} are among the {count} that exist.")
    return places


def rows(data: pd.DataFrame, index: Any) -> pd.DataFrame:
    """`data[index, ]`. Where a condition is NA, R gives a row of NA, and so does this."""
    places = _places(index, len(data), data.index)
    places = np.where(places < len(data), places, _NOWHERE)
    if (places != _NOWHERE).all() and len(np.unique(places)) == len(places):
        return data.iloc[places].set_axis(pd.Index(data.index.to_numpy()[places])).copy()
    names = made_unique(np.array([*map(str, data.index), "NA"])[places].tolist())
    taken = {name: _take(as_vector(values), places).array for name, values in data.items()}
    return pd.DataFrame(taken, index=names)


def columns(data: pd.DataFrame, index: Any, *, drop: bool = False) -> Any:
    """`data[index]`. With `drop` it is `data[, index]`, where a single column comes as a vector."""
    places = _inside(_places(index, data.shape[1], data.columns), data.shape[1], index)
    if drop and len(places) == 1:
        return data.iloc[:, places[0]].copy()
    return data.iloc[:, places].set_axis(made_unique(list(data.columns[places])), axis=1).copy()


def part(x: Any, rows: Any = None, columns: Any = None, *, drop: bool = True) -> Any:
    """`x[rows, columns]` of a matrix. None stands for an index that is left out."""
    places = [
        np.arange(len(side))
        if index is None
        else _inside(_places(index, len(side), side_names(side)), len(side), index)
        for index, side in ((rows, x.index), (columns, x.columns))
    ]
    taken = x.iloc[places[0], places[1]]
    if not drop or 1 not in taken.shape:
        return Matrix(taken)
    sides = [side for side in taken.axes if len(side) != 1 or taken.size == 1]
    names = [side for side in sides if side_names(side) is not None]
    return vector(taken.to_numpy().ravel(), named(names[0]) if len(names) == 1 else None)


def subset(data: pd.DataFrame, condition: Any) -> pd.DataFrame:
    """Unlike `rows`, this leaves out a row whose condition is NA."""
    return rows(data, vector(truth(condition).fillna(False)))


def complete_cases(data: pd.DataFrame) -> pd.Series:
    return vector(data.notna().all(axis=1), data.index)


def na_omit(data: pd.DataFrame) -> pd.DataFrame:
    return rows(data, complete_cases(data))


def names(x: Any) -> pd.Series | None:
    side = x.columns if type(x) is pd.DataFrame else names_of(x)
    return None if side is None else vector(pd.array(list(map(str, side)), dtype="string"))


def head(data: pd.DataFrame, n: Any = 6) -> pd.DataFrame:
    return rows(data, vector(np.arange(1, len(data) + 1)[: whole(n)]))


def as_matrix(data: pd.DataFrame) -> Matrix:
    """Numeric columns as a matrix. Row names that only count the rows are dropped."""
    if isinstance(data, Matrix):
        return data
    values = np.column_stack([numbers(values) for _, values in data.items()])
    return matrix(values, None if is_counting(data.index) else data.index, data.columns)
