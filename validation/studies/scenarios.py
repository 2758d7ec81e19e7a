"""Simulated trials for the split tests. Each departs in a few ways from one base trial.

The base trial has 1,461 patients and 14 independent candidates. Coma has 40% prevalence, base deficit
is gamma (shape 1.5, scale 4) minus 2, x is normal with SD 1.1, and the rest are standard normal.
Its linear predictor is −2.9 + 1.5 coma + 0.14 base deficit + 0.3 x.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pyteh.trial import Trial

CANDIDATES = ["coma", "base_deficit", "x", *(f"z{i}" for i in range(1, 12))]
Term = Callable[[pd.DataFrame], Any]


def _prognosis(d: pd.DataFrame) -> Any:
    return -2.9 + 1.5 * d.coma + 0.14 * d.base_deficit + 0.3 * d.x


def seed_from(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31 - 1))


@dataclass(frozen=True)
class Scenario:
    """`nulls` names those that hold: "crossover", "absolute" and "relative"."""

    name: str
    nulls: tuple[str, ...] = ("crossover", "absolute", "relative")
    kind: str = "binary"
    n: int = 600
    prognosis: Term = _prognosis
    effect: Term = lambda d: 0.0  # on the scale of the linear predictor; positive is harm
    risk_difference: float = 0.0  # added to 0.6 of the risk, if it is not 0
    share: float = 0.5
    clusters: int = 0
    stratified: bool = False  # coma patients get the experimental arm thrice as often as not
    missing: str | None = None
    censoring: Term = lambda d: 1.0  # its rate
    noise: Callable[[np.random.Generator, pd.DataFrame], Any] = lambda rng, d: rng.normal(
        size=len(d)
    )

    @property
    def scales_without_heterogeneity(self) -> list[str]:
        return [null for null in self.nulls if null != "crossover"]

    @property
    def constant_effect(self) -> float:
        """On the absolute scale, where it is constant."""
        return self.risk_difference or float(self.effect(pd.DataFrame()))

    def _arms(self, rng: np.random.Generator, data: pd.DataFrame) -> Any:
        if self.clusters:
            return rng.permutation(np.arange(self.clusters) % 2)[data.cluster]
        if self.stratified:
            return (rng.random(self.n) < np.where(data.coma, 0.75, 0.35)).astype(int)
        return rng.permutation(np.arange(self.n) < self.share * self.n).astype(int)

    def _outcome(self, rng: np.random.Generator, data: pd.DataFrame) -> dict[str, Any]:
        linear = self.prognosis(data) + data.arm * self.effect(data)
        if self.clusters:
            linear = linear + rng.normal(0, 0.7, self.clusters)[data.cluster]
        if self.kind == "continuous":
            data["y"] = linear + self.noise(rng, data)
            return {}
        if self.kind == "binary":
            risk = expit(linear)
            risk = 0.6 * risk + self.risk_difference * data.arm if self.risk_difference else risk
            data["y"] = (rng.random(self.n) < risk).astype(int)
            return {}
        event = rng.exponential(np.exp(-linear - 1.5))
        censored = np.minimum(2, rng.exponential(size=self.n) / (0.5 * self.censoring(data)))
        data["time"], data["y"] = np.minimum(event, censored), (event <= censored).astype(int)
        return {"time": "time", "horizon": 0.5}

    def data(self, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The data, and the options that make a `Trial` of them."""
        data = pd.DataFrame(rng.normal(size=(self.n, len(CANDIDATES))), columns=CANDIDATES)
        data["coma"] = (rng.random(self.n) < 0.4).astype(float)
        data["base_deficit"] = rng.gamma(1.5, 4, self.n) - 2
        data["x"] *= 1.1
        options: dict[str, Any] = {"outcome_type": self.kind, "missing": self.missing}
        if self.clusters:
            sizes = rng.uniform(0.3, 1.7, self.clusters)
            data["cluster"] = rng.choice(self.clusters, self.n, p=sizes / sizes.sum())
            data["z1"] = rng.normal(size=self.clusters)[data.cluster]  # a trait of the cluster
            options["cluster"] = "cluster"
        if self.stratified:
            options["strata"] = ["coma"]
        data["arm"] = self._arms(rng, data)
        options |= self._outcome(rng, data)
        if self.missing:
            data.loc[rng.random(self.n) < 0.1 + 0.3 * data.coma, "base_deficit"] = np.nan
            data.loc[rng.random(self.n) < 0.15, "x"] = np.nan
            options["imputations"] = 3
        roles = {"outcome": "y", "treatment": "arm", "standard": 0, "better": "lower"}
        return data, roles | options | {"candidates": CANDIDATES}

    def trial(self, rng: np.random.Generator) -> Trial:
        data, options = self.data(rng)
        return Trial(data, **options)


_NO_RATIO = ("crossover", "absolute")
_NO_DIFFERENCE = ("crossover", "relative")

NULLS = [
    Scenario("no effect", n=1461),
    Scenario("large constant odds ratio", _NO_DIFFERENCE, effect=lambda d: 1.5),
    Scenario("large constant risk difference", _NO_RATIO, risk_difference=0.35),
    Scenario("non-linear prognosis", prognosis=lambda d: -2 + d.x**2 + 1.5 * (d.base_deficit > 6)),
    Scenario(
        "covariates interact, constant odds ratio",
        ("relative",),
        n=1461,
        prognosis=lambda d: -0.5 + 3 * d.coma * d.x,
        effect=lambda d: -1.0,
    ),
    Scenario("covariates interact", prognosis=lambda d: -0.5 + 3 * d.coma * d.x),
    Scenario("rare events", n=1461, prognosis=lambda d: _prognosis(d) - 2.6),
    Scenario("2 to 1 allocation", share=2 / 3),
    Scenario("2 to 1 allocation, rare events", share=2 / 3, prognosis=lambda d: _prognosis(d) - 2),
    Scenario("200 patients", n=200),
    Scenario("40 clusters", clusters=40),
    Scenario("16 clusters", clusters=16),
    Scenario("allocation differs by stratum", stratified=True),
    Scenario("missing covariates, median", missing="median"),
    Scenario("missing covariates, mice", missing="mice"),
    Scenario("continuous, y = 5T + noise", _NO_RATIO, "continuous", effect=lambda d: 5.0),
    Scenario(
        "continuous, skewed and unequal noise, 2 to 1",
        _NO_RATIO,
        "continuous",
        share=2 / 3,
        noise=lambda rng, d: (rng.exponential(size=len(d)) - 1) * (2 - d.arm) * np.exp(d.x / 3),
    ),
    Scenario("censoring", kind="survival"),
    Scenario("censoring by risk", kind="survival", censoring=lambda d: 0.5 + 2 * d.coma),
    Scenario("censoring, constant hazard ratio", _NO_DIFFERENCE, "survival", effect=lambda d: 0.7),
]


def _alternative(name: str, effect: Term, kind: str = "binary", n: int = 1461) -> Scenario:
    return Scenario(name, (), kind, n, effect=effect)


ALTERNATIVES = [
    _alternative("linear, 0.5 x", lambda d: 0.5 * d.x),
    _alternative("threshold, 1.2 if x > 0.6", lambda d: 1.2 * (d.x > 0.6) - 0.35),
    _alternative("two-way, 0.5 x z1", lambda d: 0.5 * d.x * d.z1),
    _alternative(
        "two-way, 1.3 if x > 0 and z1 > 0", lambda d: 1.3 * ((d.x > 0) & (d.z1 > 0)) - 0.3
    ),
    Scenario(
        "linear, in a covariate with no main effect",
        (),
        n=1461,
        prognosis=lambda d: _prognosis(d) - 0.275 * d.z1,
        effect=lambda d: 0.55 * d.z1,
    ),
    _alternative("diffuse, 0.17 in each of 11", lambda d: 0.17 * d[CANDIDATES[3:]].sum(axis=1)),
    _alternative("continuous, 0.25 x", lambda d: 0.25 * d.x, "continuous", 600),
    _alternative("survival, 0.35 x", lambda d: 0.35 * d.x, "survival", 600),
]
