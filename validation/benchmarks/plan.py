"""The paper's whole analysis from the command line, report included, against the plain R script."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from pyteh.crosscheck import export_r
from r_bridge.installation import require_rscript
from validation.benchmarks.trials import CANDIDATES
from validation.timing import Measurement, memory, ratio, seconds, watch

_SPLITS = 1000
_PYTEH = (sys.executable, "-m", "pyteh")
_PLAN = """
seed = 2020
data.path = {path}
outcome = {{ column = "died", better = "lower" }}
treatment = {{ column = "arm", standard = "artesunate" }}
covariates = {{ candidates = {candidates}, adjust = ["country"] }}
missing.covariates = "median"
splits.count = {splits}
crossover = {{}}
added_benefit.baseline = ["coma", "base_deficit"]
explore = {{}}
"""


def _write_plan(path: Path, data: Path, splits: int) -> Path:
    trial = json.dumps(str(data / "seaquamat.csv"))
    path.write_text(_PLAN.format(path=trial, candidates=json.dumps(CANDIDATES), splits=splits))
    return path


def measure(data: Path) -> list[Measurement]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        short = _write_plan(folder / "short.toml", data, 2)
        watch([*_PYTEH, "run", short, "--out", folder / "compiled"])
        plan = _write_plan(folder / "plan.toml", data, _SPLITS)
        one, two = (watch([*_PYTEH, "run", plan, "--out", folder / n, "--jobs", n]) for n in "12")
        in_r = watch([require_rscript(), export_r(plan, folder / "plan.R")[-1], folder / "r"])
        tables = (pd.read_csv(folder / name / "splits.csv") for name in ("2", "r"))
        pd.testing.assert_frame_equal(*tables, check_dtype=False, rtol=1e-6, atol=0)
    helped = seconds(partial(subprocess.run, [*_PYTEH, "--help"], capture_output=True, check=True))
    work = f"SEAQUAMAT, {_SPLITS:,} splits, two cores"
    return [
        ratio(f"{work}, against the serial R script", two.seconds, in_r.seconds, 9),
        ratio(f"{work}, against one core", two.seconds, one.seconds, 1.8),
        memory(work, two.megabytes, 1000),
        Measurement("`pyteh --help`", f"{helped:.2f} s", "0.5 s", helped <= 0.5),
    ]
