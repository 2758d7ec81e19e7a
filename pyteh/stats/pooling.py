"""One p-value from the tests of several imputed data sets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from pyteh.stats.glm import Comparison


class Pooled(NamedTuple):
    statistic: float  # on the scale of F; negative if the data sets disagree widely
    df: int
    denominator_df: float
    p_value: float
    variance_increase: float  # relative, from the missing values


def chi_squared(p_value: float, df: int) -> float:
    """The statistic that has this p-value."""
    return float(chdtri(df, max(p_value, 1e-300))) if df else 0.0


def d2(statistics: Sequence[float], df: int) -> Pooled:
    """Pool two or more chi-squared statistics as `mice::D2` does (Li and others, 1991)."""
    values, count = np.asarray(statistics, dtype=float), len(statistics)
    increase = float((1 + 1 / count) * np.sqrt(values).var(ddof=1))
    statistic = float(values.mean() / df - (count + 1) / (count - 1) * increase) / (1 + increase)
    if increase < 1e-12:
        return Pooled(statistic, df, np.inf, float(chdtrc(df, values.mean())), increase)
    denominator_df = df ** (-3 / count) * (count - 1) * (1 + 1 / increase) ** 2
    p_value = float(fdtrc(df, denominator_df, max(statistic, 0.0)))
    return Pooled(statistic, df, denominator_df, p_value, increase)


def pool(tests: Sequence[Comparison]) -> Comparison:
    """D2, with its statistic times its degrees of freedom. A single test stays as it is.

    A test with fewer degrees of freedom than the others enters as the statistic that has its
    p-value on theirs.
    """
    df = max(test.df for test in tests)
    if len(tests) == 1 or df == 0:
        return tests[0]
    pooled = d2([t.statistic if t.df == df else chi_squared(t.p_value, df) for t in tests], df)
    return Comparison(max(pooled.statistic, 0.0) * df, df, pooled.p_value)
