"""CSV and its relatives.

pandas' reader is not used, because it reads an arm called "None" as missing, renames repeated
columns, and pads or shifts rows of the wrong length, all without a word.
"""

import codecs
import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd

from pyteh.columns import NUMBER
from pyteh.errors import InputError

MISSING = frozenset({"", "NA"})
_SEPARATORS = ",\t;"


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path.name} is not UTF-8: line {line} holds the byte {raw[error.start]:#x}. "
            'Save it again as "CSV UTF-8".'
        ) from None


def _typed(cells: tuple[str, ...]) -> pd.Series:
    """Numbers if every cell that is not missing is one, else text."""
    present = set(cells) - MISSING
    if not all(NUMBER.fullmatch(cell) for cell in present):
        return pd.Series([None if cell in MISSING else cell for cell in cells])
    numbers = np.array([np.nan if cell in MISSING else float(cell) for cell in cells])
    whole = np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53))
    return pd.Series(numbers.astype(np.int64) if whole else numbers)


def read_delimited(path: Path) -> pd.DataFrame:
    text = _decode(path)
    separator = max(_SEPARATORS, key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
    rows: list[list[str]] = []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if not any(cells):
                continue
            if rows and len(cells) != len(rows[0]):
                raise InputError(
                    f"Line {reader.line_num} of {path.name} has {len(cells)} cells, but the header "
                    f"has {len(rows[0])}. The header must come first, and text that holds "
                    f"{separator!r} needs double quotes around it."
                )
            rows.append(cells)
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} of {path.name} cannot be read: {error}. Check its quotes."
        ) from None
    if len(rows) < 2:
        raise InputError(
            f"{path.name} holds no data. It needs a header and a row for each patient."
        )
    frame = pd.concat([_typed(cells) for cells in zip(*rows[1:], strict=True)], axis=1)
    return frame.set_axis(rows[0], axis=1)
