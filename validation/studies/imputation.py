"""Native imputation against mice: the spread of imputed values, and inference by Rubin's rules."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from pyteh.columns import design
from pyteh.impute import ChainedImputer
from pyteh.stats.glm import with_intercept
from r_bridge import mice
from validation.pages import publish
from validation.simulation import Rate, simulate

_ENGINES = {"pyteh": ChainedImputer(), "mice": mice.ChainedImputer()}
_PATIENTS = 300
_SETS = 5
# The outcome's true coefficients, by the columns of the design after `age`.
_TRUTH = {
    "marker": 0.5,
    "smoker=1": 0.5,
    "site=1": 0.5,
    "site=2": -0.5,
    "grade=1": 0.3,
    "grade=2": 0.6,
}


def _data(rng: np.random.Generator) -> pd.DataFrame:
    """Four covariates are each missing for about a fifth of the patients, more often in the old."""
    age = rng.normal(size=_PATIENTS)
    site = np.argmax(np.outer(age, [0, 0.7, -0.7]) + rng.gumbel(size=(_PATIENTS, 3)), axis=1)
    grade = np.digitize(age + rng.logistic(size=_PATIENTS), [-0.8, 0.8])
    data = pd.DataFrame(
        {
            "age": age,
            "marker": np.exp((age + rng.normal(size=_PATIENTS)) / 3),
            "smoker": pd.Categorical((rng.logistic(size=_PATIENTS) < age).astype(int)),
            "site": pd.Categorical(site),
            "grade": pd.Categorical(grade, ordered=True),
        }
    )
    outcome = design(data).matrix @ [0.5, *_TRUTH.values()] + rng.normal(size=_PATIENTS)
    for name in data.columns[1:]:
        data[name] = data[name].mask(rng.random(_PATIENTS) < expit(age / 2 - 1.4))
    return data.assign(outcome=outcome)


def _fit(data: pd.DataFrame, engine: str, rng: np.random.Generator) -> np.ndarray:
    """The coefficients and their variances in one imputed set."""
    completed = _ENGINES[engine].impute(data, int(rng.integers(2**31 - 1))).frame
    x = with_intercept(design(completed.drop(columns="outcome")).matrix)
    estimate, squares = np.linalg.lstsq(x, completed["outcome"])[:2]
    variances = np.diag(np.linalg.inv(x.T @ x)) * squares / (len(x) - x.shape[1])
    return np.array([estimate[2:], variances[2:]])


def _one_set(data: pd.DataFrame, rng: np.random.Generator) -> dict[str, float]:
    return {
        f"{engine} {term}": estimate
        for engine in _ENGINES
        for term, estimate in zip(_TRUTH, _fit(data, engine, rng)[0], strict=True)
    }


def _one_trial(rng: np.random.Generator) -> dict[str, float]:
    data, row = _data(rng), {}
    for engine in _ENGINES:
        estimates, variances = np.stack([_fit(data, engine, rng) for _ in range(_SETS)], axis=1)
        between = (1 + 1 / _SETS) * estimates.var(axis=0, ddof=1)
        total = variances.mean(axis=0) + between
        reach = stats.t.ppf(0.975, (_SETS - 1) * (total / between) ** 2) * np.sqrt(total)
        errors = estimates.mean(axis=0) - list(_TRUTH.values())
        for term, error, half_width in zip(_TRUTH, errors, reach, strict=True):
            row[f"{engine} {term}"] = error
            row[f"{engine} {term} covered"] = abs(error) <= half_width
    return row


def _spread(sets: pd.DataFrame, term: str) -> dict[str, str]:
    columns = {engine: sets[f"{engine} {term}"] for engine in _ENGINES}
    return {
        "Coefficient": term,
        **{f"{name}: mean (SD)": f"{c.mean():.3f} ({c.std():.3f})" for name, c in columns.items()},
        "Kolmogorov–Smirnov p": f"{stats.ks_2samp(*columns.values()).pvalue:.2f}",
    }


def _inference(trials: pd.DataFrame, term: str) -> dict[str, str]:
    row = {"Coefficient": term}
    for engine in _ENGINES:
        errors = trials[f"{engine} {term}"]
        row[f"{engine}: bias"] = f"{errors.mean():.3f} ± {errors.sem():.3f}"
        row[f"{engine}: coverage, %"] = str(Rate.of(trials[f"{engine} {term} covered"]))
    return row


def run(trials: int = 1000, jobs: int | None = None) -> None:
    """`trials` imputed sets in each table and engine, so the second has a fifth as many trials."""
    one_set = partial(_one_set, _data(np.random.default_rng(0)))
    sets = simulate("imputation", "one trial", one_set, trials, jobs=jobs)
    pooled = simulate("imputation", "pooled", _one_trial, max(trials // _SETS, 2), jobs=jobs)
    page = "missing-data.md"
    publish(page, "spread", pd.DataFrame(_spread(sets, term) for term in _TRUTH))
    publish(page, "inference", pd.DataFrame(_inference(pooled, term) for term in _TRUTH))
