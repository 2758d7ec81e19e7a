"""Single imputation by each column's middle."""

import pandas as pd

from pyteh.columns import is_factor


def impute_median(frame: pd.DataFrame) -> pd.DataFrame:
    """Fill numbers with their median, and a factor with its commonest level (the first on a tie)."""
    return frame.fillna(
        {
            name: column.mode().iloc[0] if is_factor(column) else column.median()
            for name, column in frame.items()
            if column.isna().any()
        }
    )
