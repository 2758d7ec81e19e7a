"""The native booster against gbm, on one core."""

from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

import r_bridge
from pyteh.learners.boosting import GradientBoostingClassifier
from validation.benchmarks.trials import learner_columns, seaquamat
from validation.timing import Measurement, ratio, seconds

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
    trial = seaquamat(data)
    x = learner_columns(trial)
    rows = []
    for depth, work, target in ((1, "stumps", 4), (4, "trees of 4 splits", 1)):
        model = GradientBoostingClassifier(_TREES, interaction_depth=depth, random_state=1)
        with threadpool_limits(1):
            own = seconds(partial(model.fit, x, trial.y))
        rival = r_bridge.evaluate(_GBM, x=x, y=trial.y, trees=_TREES, depth=depth)[0]
        rows.append(
            ratio(f"{_TREES:,} boosted {work} on SEAQUAMAT, against gbm", own, rival, target)
        )
    return rows
