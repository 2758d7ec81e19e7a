"""The notebook's one random stream, which `%%R` cells share."""

from typing import Any

import numpy as np
import pandas as pd

from pyteh.errors import InputError
from pyteh.migrate.runtime.indexing import pick
from pyteh.migrate.runtime.values import as_vector, numbers, type_of, vector, whole
from pyteh.rng import RandomStream, as_stream

LARGEST_POOL = 10**7  # R samples from a larger one in another way


class _Shared:
    stream: RandomStream | None = None
    foreign = False  # whether R has turned to a generator that pyteh lacks


def stream() -> RandomStream:
    """The stream as it stands. Pass it as `random_state` to one of pyteh's learners."""
    if _Shared.foreign:
        raise InputError("R has left its default generator, so draws must be made in %%R cells.")
    if _Shared.stream is None:
        _Shared.stream = as_stream(None)
    return _Shared.stream


def state() -> np.ndarray | None:
    return None if _Shared.stream is None else _Shared.stream.state


def adopt(seed_vector: np.ndarray | None) -> None:
    """Carry on from R's `.Random.seed`."""
    _Shared.stream, _Shared.foreign = None, False
    try:
        if seed_vector is not None:
            stream().state = seed_vector
    except InputError:
        _Shared.stream, _Shared.foreign = None, True


def set_seed(seed: Any, *, sample_kind: str | None = None) -> None:
    """As in R, a `sample_kind` stays in force until another is named."""
    _Shared.stream = RandomStream(whole(seed), sample_kind=sample_kind or stream().sample_kind)


def sample_int(n: Any, size: Any = None, *, replace: bool = False) -> pd.Series:
    """Numbers from 1 to `n`."""
    if whole(n) > LARGEST_POOL:
        raise InputError(f"n is {whole(n)}, above {LARGEST_POOL}. Draw this sample in a %%R cell.")
    size = None if size is None else whole(size)
    return vector(stream().sample(whole(n), size, replace=replace) + 1)


def sample(x: Any, size: Any = None, *, replace: bool = False) -> pd.Series:
    """As in R, a single number n stands for 1 to n."""
    x = as_vector(x)
    if len(x) == 1 and type_of(x) in ("integer", "double") and numbers(x)[0] >= 1:
        return sample_int(x, size, replace=replace)
    return pick(x, sample_int(len(x), size, replace=replace))


def _count(n: Any) -> int:
    return whole(n) if len(as_vector(n)) == 1 else len(as_vector(n))


def runif(n: Any, low: Any = 0, high: Any = 1) -> pd.Series:
    start, stop = (np.resize(numbers(end), _count(n)) for end in (low, high))
    values, drawn = np.where(start == stop, start, np.nan), start < stop
    values[drawn] = start[drawn] + (stop - start)[drawn] * stream().uniform(int(drawn.sum()))
    return vector(values)


def rnorm(n: Any, mean: Any = 0, sd: Any = 1) -> pd.Series:
    centre, spread = (np.resize(numbers(part), _count(n)) for part in (mean, sd))
    drawn = (spread > 0) & np.isfinite(centre)  # R spends no draw on any other value
    values = np.where(spread >= 0, centre, np.nan)
    values[drawn] += spread[drawn] * stream().normal(int(drawn.sum()))
    return vector(values)
