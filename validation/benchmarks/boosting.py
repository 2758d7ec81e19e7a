"""The native booster against gbm, on one core."""

from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

import r_bridge
from pyteh.impute import impute_median
from pyteh.learners.boosting import GradientBoostingClassifier
from validation.timing import Measurement, ratio, seconds

CANDIDATES = [
    *("age", "coma", "base_deficit", "bun", "hb"),
    *("resp_rate", "hypoglycaemia", "parasitaemia", "pig_neut", "pig_mono"),
]
_TREES = 1000

# Timed inside R, so that the bridge costs gbm nothing.
_GBM = """
fit <- function() gbm::gbm.fit(
  x, y, n.trees = trees, interaction.depth = depth, shrinkage = 0.1, verbose = FALSE
)
fit()
min(replicate(5, system.time(fit())[["elapsed"]]))
"""


def measure(data: Path) -> list[Measurement]:
    trial = pd.read_csv(data / "seaquamat.csv")
    x = impute_median(trial[CANDIDATES].astype(float)).assign(
        country=trial["country"].astype("category"), quinine=1.0 * (trial["arm"] == "quinine")
    )
    rows = []
    for depth, work, target in ((1, "stumps", 4), (4, "trees of 4 splits", 1)):
        model = GradientBoostingClassifier(_TREES, interaction_depth=depth, random_state=1)
        with threadpool_limits(1):
            own = seconds(partial(model.fit, x, trial["died"]))
        rival = r_bridge.evaluate(_GBM, x=x, y=trial["died"], trees=_TREES, depth=depth)[0]
        rows.append(
            ratio(f"{_TREES:,} boosted {work} on SEAQUAMAT, against gbm", own, rival, target)
        )
    return rows
