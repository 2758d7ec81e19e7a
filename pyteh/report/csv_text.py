"""CSV files in which users' text stays text when a spreadsheet opens them."""

import io
from contextlib import suppress

import pandas as pd

# A spreadsheet reads a cell that starts with one of these as a formula. The apostrophe that
# prevents it is in the list so that reading can always take one off.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")


def guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_GUARDED) else cell


def _unguard(cell: object) -> object:
    return cell.removeprefix("'") if isinstance(cell, str) else cell


def to_csv(table: pd.DataFrame) -> bytes:
    """Numbers keep full precision, and what is not estimable is an empty cell."""
    guarded = table.apply(lambda column: column.map(guard) if column.dtype.kind == "O" else column)
    return str(guarded.rename(columns=guard).to_csv(index=False, lineterminator="\n")).encode()


def _typed(cells: pd.Series) -> pd.Series:
    """Python's own conversion gives back every digit, in any version of pandas."""
    for kind in (int, float):
        with suppress(ValueError, TypeError, OverflowError):
            return cells.astype(object).astype(kind)
    return cells == "True" if cells.isin(["True", "False"]).all() else cells.map(_unguard)


def from_csv(content: bytes) -> pd.DataFrame:
    cells = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False, na_values=[""])
    return pd.DataFrame({_unguard(name): _typed(column) for name, column in cells.items()})
