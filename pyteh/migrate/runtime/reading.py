"""R's `read.csv`.

`pyteh.read_table` is stricter: it trims cells and reads blank text as missing. An analysis that was
written against R's reader needs R's choices, including its repaired column names.
"""

import csv
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyteh.columns import NUMBER
from pyteh.errors import InputError
from pyteh.migrate.names import made_unique, syntactic
from pyteh.migrate.runtime.factors import factor
from pyteh.migrate.runtime.values import counting, texts, vector

_LOGICAL = {"T": True, "TRUE": True, "F": False, "FALSE": False}
# Cells that some versions of R take for logical values or numbers, and Python does not.
_DOUBTFUL = re.compile(
    r"true|false|[-+]?(0x[\da-f.p+-]+|inf(inity)?|nan|[\d.][\d.e+-]*[ie+-])", re.I
)


def _typed(name: str, cells: list[str | None], dec: str) -> pd.Series:
    filled = {cell for cell in cells if cell and cell.strip()}
    if filled <= _LOGICAL.keys():
        return vector(pd.array([_LOGICAL.get(cell or "") for cell in cells], dtype="boolean"))
    swap = str.maketrans(dec + ".", "." + dec)
    number = {cell: cell.strip().translate(swap) for cell in filled}
    others = {text for text in number.values() if not NUMBER.fullmatch(text)}
    if others and all(_DOUBTFUL.fullmatch(text) or text in _LOGICAL for text in others):
        raise InputError(f"Column {name!r} holds {min(others)!r}. Read the file in a %%R cell.")
    if others:
        return vector(pd.array(cells, dtype="string"))
    # R reads a number as a long double first, which now and then changes its last bit.
    value: dict[Any, float] = {cell: float(np.longdouble(text)) for cell, text in number.items()}
    counts = all(re.fullmatch(r"\s*[-+]?\d+", cell) and abs(value[cell]) < 2**31 for cell in filled)
    values = np.array([value.get(cell, np.nan) for cell in cells], dtype=float)
    return vector(pd.array(values, dtype="Int64") if counts else values)


def _records(path: Path, sep: str) -> list[list[str]]:
    try:
        text = path.read_text("utf-8")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path} cannot be read as UTF-8 text: {error}. Check the file.") from None
    cell = rf'(?:"(?:[^"]|"")*+"|[^"\n{re.escape(sep)}]*+)'
    regular = re.fullmatch(rf"{cell}(?:[\n{re.escape(sep)}]{cell})*+", text)
    records = (
        [row for row in csv.reader(io.StringIO(text), delimiter=sep) if row] if regular else []
    )
    ragged = len({len(row) for row in records}) != 1
    if ragged or len(records) < 2 or len(records[0]) < 2 or text.startswith("\ufeff"):
        raise InputError(
            f"{path} is not a plain table: it has stray quotes, rows of differing lengths, a single "
            "row or column, or a byte-order mark. Read it in a %%R cell."
        )
    if '"' in text.partition("\n")[0] and any(name != name.strip() for name in records[0]):
        raise InputError(f"{path} has spaces around a quoted name. Read it in a %%R cell.")
    return records


def read_csv(
    file: str,
    *,
    sep: str = ",",
    dec: str = ".",
    na_strings: Any = "NA",
    strings_as_factors: bool = False,
    check_names: bool = True,
) -> pd.DataFrame:
    header, *records = _records(Path(file).expanduser(), sep)
    names = [name.strip(" \t") for name in header]
    if check_names:
        # Names that needed no repair have the first claim.
        order = sorted(range(len(names)), key=lambda at: syntactic(names[at]) != names[at])
        unique = dict(zip(order, made_unique([syntactic(names[at]) for at in order]), strict=True))
        names = [unique[at] for at in range(len(names))]
    if len(set(names)) < len(names):
        raise InputError(f"{file} repeats a column name. Read it with check_names=True.")
    missing = set(texts(na_strings))
    frame = {}
    for name, cells in zip(names, zip(*records, strict=True), strict=True):
        values = _typed(name, [None if cell in missing else cell for cell in cells], dec)
        frame[name] = factor(values) if strings_as_factors and values.dtype == "string" else values
    return pd.DataFrame(frame, index=counting(len(records)))
