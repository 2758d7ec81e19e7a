"""The workflow of Wu and Holmes on SEAQUAMAT, natively and with mice and gbm.

Each engine runs in a fresh process, so the times include starting Python and R.
"""

import sys
from importlib import import_module
from pathlib import Path

from pyteh.methods.screening import BOOSTER_OPTIONS, screening_test
from validation.benchmarks.trials import seaquamat
from validation.timing import Measurement, memory, ratio, watch

_IMPUTATIONS = 50


def workflow(data: Path, engine: str, imputations: int) -> float:
    imputer, learners = (
        ("r_bridge.mice", "r_bridge.boosting")
        if engine == "r"
        else ("pyteh.impute", "pyteh.learners.boosting")
    )
    chained = import_module(imputer).ChainedImputer()
    trial = seaquamat(data, missing="mice", imputations=imputations, imputer=chained)
    booster = import_module(learners).GradientBoostingClassifier(**BOOSTER_OPTIONS)
    return screening_test(trial, components="variance", k=7, sweep=10, booster=booster).p_value


def measure(data: Path) -> list[Measurement]:
    command = [sys.executable, "-m", __name__, data]
    watch([*command, "native", 2])  # compiles the kernels, if they are not cached
    native, in_r = (watch([*command, engine, _IMPUTATIONS]) for engine in ("native", "r"))
    work = f"Screening SEAQUAMAT ({_IMPUTATIONS} imputations, boosting, components, k = 1 to 10)"
    return [
        ratio(f"{work}, against the R engine", native.seconds, in_r.seconds, 5),
        memory(work, native.megabytes, 1000),
    ]


if __name__ == "__main__":
    print(workflow(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])))
