"""The native lasso against glmnet, on one core and at the same tolerance."""

from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import r_bridge
from pyteh.learners.lasso import cross_validate, lasso_path
from validation.benchmarks.trials import seaquamat
from validation.timing import Measurement, ratio, seconds

# Timed inside R, so that the bridge costs glmnet nothing. R's clock ticks in milliseconds.
_GLMNET = """
if (family == "cox") colnames(y) <- c("time", "status")
fit <- function() {
  if (is.null(folds)) glmnet::glmnet(x, y, family)
  else glmnet::cv.glmnet(x, y, family = family, foldid = folds + 1)
}
fit()
min(replicate(3, system.time(for (i in 1:4) fit())[["elapsed"]])) / 4
"""


def _against_glmnet(
    work: str, x: np.ndarray, y: np.ndarray, family: str, folds: np.ndarray | None = None
) -> Measurement:
    fit = partial(lasso_path, x, y) if folds is None else partial(cross_validate, x, y, folds)
    with threadpool_limits(1):
        own = seconds(partial(fit, family=family))
    rival = r_bridge.evaluate(_GLMNET, x=x, y=y, family=family, folds=folds)[0]
    return ratio(f"Lasso, {family}, {work}, against glmnet", own, rival, 1)


def _simulated(rows: int, columns: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    generator = np.random.default_rng(1)
    x = generator.normal(size=(rows, columns)) + 0.5 * generator.normal(size=(rows, 1))
    linear = x[:, :10] @ np.linspace(-0.5, 0.5, 10)
    times = generator.exponential(np.exp(-linear))
    return x, {
        "gaussian": linear + generator.normal(size=rows),
        "binomial": 1.0 * (generator.logistic(size=rows) < linear),
        "cox": np.column_stack([np.minimum(times, 1), times < 1]),
    }


def measure(data: Path) -> list[Measurement]:
    trial = seaquamat(data)
    x, died = trial.covariates(trial.candidates).to_numpy(), np.array(trial.y)
    rows = [
        _against_glmnet("path on SEAQUAMAT", x, died, "binomial"),
        _against_glmnet("10 folds on SEAQUAMAT", x, died, "binomial", np.arange(len(x)) % 10),
    ]
    for shape in ((5000, 50), (300, 1000)):
        x, outcomes = _simulated(*shape)
        work = f"path of {shape[0]:,} rows by {shape[1]:,} columns"
        rows += [_against_glmnet(work, x, y, family) for family, y in outcomes.items()]
    return rows
