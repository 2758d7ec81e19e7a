"""The forest on large trials: against ranger, the growth of its time, and its memory."""

import math
import sys
from pathlib import Path

import numpy as np

from pyteh.learners import RandomForestClassifier
from pyteh.methods.crossover import crossover_test
from pyteh.simulate import seaquamat_like
from pyteh.trial import Trial
from validation.benchmarks.forest import Half
from validation.benchmarks.trials import stroke_trial
from validation.timing import Measurement, memory, ratio, watch

_SMALL, _LARGE, _TREES = 20_000, 200_000, 50


def _simulated(n: int) -> Trial:
    data = seaquamat_like(n)
    candidates = [name for name in data if name not in ("died", "arm")]
    return Trial(
        data,
        outcome="died",
        treatment="arm",
        standard="artesunate",
        candidates=candidates,
        better="lower",
        missing="median",
    )


def _own_and_ranger(half: Half) -> np.ndarray:
    own = half.in_python(RandomForestClassifier, _TREES, 2)
    return np.array([own, half.in_r("ranger", _TREES, 2)])


def _megabytes(data: Path, patients: object, splits: int) -> float:
    return watch([sys.executable, "-m", __name__, data, patients, splits]).megabytes


def measure(data: Path) -> list[Measurement]:
    large_name = f"{_LARGE:,} simulated patients"
    trials = stroke_trial(data), _simulated(_SMALL), _simulated(_LARGE)
    stroke, small, large = (_own_and_ranger(Half.of(trial, 1)) for trial in trials)
    growth, rangers_growth = large / small
    allowed = _LARGE / _SMALL * (math.log(_LARGE / 2) / math.log(_SMALL / 2)) ** 2
    few, many = _megabytes(data, "IST", 4), _megabytes(data, "IST", 40)
    return [
        ratio(f"{_TREES} trees on half of IST, against ranger", stroke[0], stroke[1], 1),
        ratio(f"{_TREES} trees on half of {large_name}, against ranger", large[0], large[1], 1),
        Measurement(
            f"Time for {_LARGE:,} patients over that for {_SMALL:,}",
            f"{growth:.1f}× (ranger: {rangers_growth:.1f}×)",
            f"n log² n: {allowed:.1f}×",
            bool(growth <= allowed),
        ),
        memory("Crossover test on IST, 500 trees, 4 splits", few, 2000),
        memory("The same with 40 splits", many, 1.1 * few),
        memory(
            f"Crossover test on {large_name}, 500 trees, 2 splits",
            _megabytes(data, _LARGE, 2),
            2000,
        ),
    ]


if __name__ == "__main__":
    folder, patients, splits = sys.argv[1:]
    trial = stroke_trial(Path(folder)) if patients == "IST" else _simulated(int(patients))
    crossover_test(trial, splits=int(splits), jobs=2)
