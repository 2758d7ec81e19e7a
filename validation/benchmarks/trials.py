"""The real trials of the benchmarks."""

from pathlib import Path
from typing import Any

import pandas as pd

from pyteh.readers import read_table
from pyteh.trial import Trial

CANDIDATES = [
    *("age", "coma", "base_deficit", "bun", "hb"),
    *("resp_rate", "hypoglycaemia", "parasitaemia", "pig_neut", "pig_mono"),
]


def seaquamat(data: Path, missing: str = "median", **options: Any) -> Trial:
    return Trial(
        read_table(data / "seaquamat.csv"),
        outcome="died",
        treatment="arm",
        standard="artesunate",
        candidates=CANDIDATES,
        adjust=["country"],
        better="lower",
        missing=missing,
        **options,
    )


def stroke_trial(data: Path) -> Trial:
    return Trial(
        read_table(data / "IST.rda"),
        outcome="ID14",
        treatment="RXASP",
        standard="N",
        candidates=["AGE", "SEX", "RSBP", "RDELAY", "RCONSC", "RSLEEP", "RCT", "RVISINF", "STYPE"],
        better="lower",
    )


def learner_columns(trial: Trial) -> pd.DataFrame:
    return trial.covariates().assign(treated=trial.treated.astype(float))
