"""CSV files in which users' text stays text when a spreadsheet opens them."""

import io

import pandas as pd

# A spreadsheet reads a cell that starts with one of these as a formula. The apostrophe that
# prevents it is in the list so that reading can always take one off.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")


def _guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_GUARDED) else cell


def _unguard(cell: object) -> object:
    return cell.removeprefix("'") if isinstance(cell, str) else cell


def to_csv(table: pd.DataFrame) -> bytes:
    """Numbers keep full precision, and what is not estimable is an empty cell."""
    guarded = table.apply(lambda column: column.map(_guard) if column.dtype.kind == "O" else column)
    return str(guarded.rename(columns=_guard).to_csv(index=False, lineterminator="\n")).encode()


def from_csv(content: bytes) -> pd.DataFrame:
    table = pd.read_csv(
        io.BytesIO(content), float_precision="round_trip", keep_default_na=False, na_values=[""]
    )
    text = table.apply(lambda column: column.map(_unguard) if column.dtype.kind == "O" else column)
    return text.rename(columns=_unguard)
