"""Files to data frames."""

import os
from pathlib import Path

import pandas as pd

from pyteh.errors import InputError, listing
from pyteh.readers.delimited import read_delimited

_READERS = {".csv": read_delimited, ".tsv": read_delimited, ".txt": read_delimited}

__all__ = ["read_table"]


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table with one row a patient. The file's ending tells its format."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no data file at {path}. Check the path.")
    if path.suffix.lower() not in _READERS:
        raise InputError(
            f"{path.name} is not in a format that pyteh reads. Save it as one of {listing(_READERS)}."
        )
    try:
        return _READERS[path.suffix.lower()](path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its permissions."
        ) from None
