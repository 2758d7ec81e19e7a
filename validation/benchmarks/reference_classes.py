"""Reference classes for a million patients: memory, and how time grows."""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from pyteh.methods.reference import reference_classes
from pyteh.trial import Trial
from validation.timing import Measurement, watch

SMALL, LARGE = 250_000, 1_000_000
MOST_MEGABYTES = 1000
MOST_GROWTH = 1.5  # of the time a patient; a method of quadratic cost would have 4


def _analyse(n: int) -> float:
    """The seconds for a fitted score and all seven schemes."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {
            "arm": rng.integers(0, 2, n),
            "coma": rng.integers(0, 2, n),
            "deficit": rng.normal(5, 7, n),
        }
    )
    linear = -3.08 - 0.65 * data["arm"] + 1.39 * data["coma"] + 0.163 * data["deficit"]
    data["died"] = (rng.logistic(size=n) < linear).astype(int)
    trial = Trial(
        data,
        outcome="died",
        treatment="arm",
        standard=0,
        candidates=["coma", "deficit"],
        better="lower",
    )
    start = time.perf_counter()
    reference_classes(trial, target=data[data["coma"] == 1], band=False, test=False)
    return time.perf_counter() - start


def _in_own_process(n: int) -> tuple[float, float]:
    """Seconds without starting up, and the megabytes of the whole process."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "seconds"
        usage = watch([sys.executable, "-m", __spec__.name, n, path])
        return float(path.read_text()), usage.megabytes


def measure(data: Path) -> list[Measurement]:
    small, _ = _in_own_process(SMALL)
    large, megabytes = _in_own_process(LARGE)
    work, most = f"Reference classes, {LARGE:,} patients", MOST_GROWTH * LARGE / SMALL
    return [
        Measurement(
            f"{work}, all curves with pointwise intervals",
            f"{megabytes:.0f} MB, {large:.1f} s",
            f"under {MOST_MEGABYTES} MB",
            megabytes < MOST_MEGABYTES,
        ),
        Measurement(
            f"{work} against {SMALL:,}",
            f"{large:.1f} s against {small:.1f} s: {large / small:.1f}× the time",
            f"at most {most:g}×",
            large / small <= most,
        ),
    ]


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(str(_analyse(int(sys.argv[1]))))
