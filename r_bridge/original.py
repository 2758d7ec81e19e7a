"""Run an analysis in plain R, and compare what it leaves with what its notebook leaves."""

import subprocess
import warnings
from pathlib import Path

import pandas as pd

from r_bridge import installation
from r_bridge.notebook import script
from r_bridge.session import RWarning, evaluate


def run_original(file: Path, state: Path, *, seed: int, preamble: str) -> str | None:
    """Run `file`, which must be a copy, and save its state. Returns R's last words if it fails."""
    installation.require()
    runner, first = state.with_name("original.R"), state.with_name("preamble.R")
    runner.write_text(script("original"), "utf-8")
    first.write_text(f"{preamble}\n", "utf-8")
    run = subprocess.run(
        [installation.require_rscript(), runner, file, state, str(seed), first],
        cwd=file.parent,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    if run.returncode == 0 and state.exists():
        return None
    lines = run.stderr.decode(errors="replace").splitlines()
    said = [
        line.strip()
        for line in lines
        if line.strip() and not line.startswith(("Calls:", "Execution"))
    ]
    start = next((at for at, line in enumerate(said) if line.startswith(("Quitting", "Error"))), -3)
    return " ".join(said[start:][:4]) or "R quit before the end."


def compare_states(original: Path, notebook: Path) -> pd.DataFrame:
    """A row for each variable and each value shown. R/notebook/compare.R describes the columns."""
    with warnings.catch_warnings(action="ignore", category=RWarning):
        code = f"{script('compare')}\ncompare_states(original, notebook)"
        return evaluate(code, original=str(original), notebook=str(notebook))
