"""R's `mice` and `complete`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pyteh.errors import InputError, check_choice
from pyteh.impute import ChainedImputer
from pyteh.migrate.runtime import draws
from pyteh.migrate.runtime.packing import pack, unpack
from pyteh.migrate.runtime.values import as_vector, type_of, whole
from pyteh.rng import draw_seeds
from r_bridge.notebook import call_on_stream


@dataclass(frozen=True, repr=False)
class Imputations:
    frames: list[pd.DataFrame]

    def complete(self, action: Any = 1) -> pd.DataFrame:
        """One completed data set, counted from 1."""
        if not 1 <= whole(action) <= len(self.frames):
            raise InputError(f"action is {action!r}, but must be from 1 to {len(self.frames)}.")
        return self.frames[whole(action) - 1].copy()

    def facts(self) -> dict[str, Any]:
        return {"completed": {str(place + 1): frame for place, frame in enumerate(self.frames)}}

    def __repr__(self) -> str:
        return f"<{len(self.frames)} imputed data sets>"


def _natively(data: pd.DataFrame, count: int, iterations: int) -> list[pd.DataFrame]:
    usable = [name for name, values in data.items() if type_of(as_vector(values)) != "text"]
    imputer, frames = ChainedImputer(iterations=iterations), []
    for seed in draw_seeds(int(draws.stream().uniform(1)[0] * 2147483647), count):
        frames.append(data.copy())  # As in mice, text is neither filled nor used.
        frames[-1][usable] = imputer.impute(data[usable], int(seed)).frame
    return frames


def mice(
    data: pd.DataFrame,
    *,
    m: Any = 5,
    maxit: Any = 5,
    method: Any = None,
    seed: Any = None,
    engine: str = "r",
) -> Imputations:
    """With `engine="r"`, R's mice does the work, and its numbers are R's.

    "native" needs no R, but agrees in distribution only, as does every later draw.
    """
    check_choice("engine", engine, ("r", "native"))
    if engine == "native":
        if method is not None:
            raise InputError('The native imputer has the default methods only. Use engine="r".')
        if seed is not None:
            draws.set_seed(seed)
        return Imputations(_natively(data, whole(m), whole(maxit)))
    given = {
        "data": data,
        "m": m,
        "maxit": maxit,
        "method": method,
        "seed": seed,
        "printFlag": False,
    }
    arguments: Any = {name: pack(value) for name, value in given.items() if value is not None}
    imputed = call_on_stream(["mice"], "mice", arguments, draws.stream(), as_bytes=True)
    completed = call_on_stream(
        ["mice"], "complete", {"data": imputed, "action": pack("all")}, draws.stream()
    )
    return Imputations(list(unpack(completed).values()))
