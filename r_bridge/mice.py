"""R's mice behind the interface of the native imputer."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pyteh import impute
from pyteh.columns import is_factor
from pyteh.impute.chain import Variable
from r_bridge import installation
from r_bridge.session import evaluate

# R appends a level to a factor's name, so the name needs an end: x1_ and level 2 give x1_2.
_SAFE_NAME = re.compile(r"x(\d+)_")


def _safe_column(variable: Variable) -> Any:
    if not variable.levels:
        return variable.values
    codes = np.nan_to_num(variable.values, nan=-1).astype(int)
    return pd.Categorical.from_codes(codes, range(variable.levels), ordered=variable.ordered)


def _events(reply: dict[str, Any], variables: list[Variable]) -> Iterator[str]:
    def named(text: str) -> list[str]:
        return [repr(variables[int(place)].name) for place in _SAFE_NAME.findall(text)]

    for target, kind, left_out in reply["logged"].itertuples(index=False):
        for name in named(left_out):
            if target:
                yield (
                    f"In imputing {named(target)[0]}, mice left out {name}, or a level of it, as "
                    "a constant or collinear predictor."
                )
            else:
                yield f"mice set {name} aside as {kind}."
        if left_out.startswith("df set to"):
            yield f"In imputing {named(target)[0]}, mice had more predictors than observed values."
        elif target and not named(left_out):
            remark = re.sub(r"\s*\(?\d[\d.e-]*\)?", "", " ".join(left_out.split())).strip("* .")
            yield f"In imputing {named(target)[0]}, mice reported: {remark}."
    for name in named(" ".join(reply["second_run"])):
        yield f"mice left {name} incomplete, so it ran again with collinear columns kept."
    for name in named(" ".join(reply["resampled"])):
        yield f"mice had no model for {name}, so its observed values were resampled."


class ChainedImputer(impute.ChainedImputer):
    """`pyteh.impute.ChainedImputer`, run as `set.seed(seed); complete(mice(frame, m = 1))`."""

    def _complete(
        self, variables: list[Variable], seed: int
    ) -> tuple[list[np.ndarray], tuple[str, ...]]:
        installation.require("mice")
        reply = evaluate(
            "impute_chained(x, seed, iterations, donors)",
            x=pd.DataFrame({f"x{place}_": _safe_column(v) for place, v in enumerate(variables)}),
            seed=int(seed),
            iterations=self.iterations,
            donors=self.donors,
        )
        values = [
            (column.cat.codes if is_factor(column) else column).to_numpy(dtype=float)
            for _, column in reply["x"].items()
        ]
        return values, tuple(dict.fromkeys(_events(reply, variables)))
