"""All that differs between types of outcome."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from pyteh.stats import two_sample
from pyteh.stats.cox import COX
from pyteh.stats.glm import BINOMIAL, GAUSSIAN, Family
from pyteh.stats.score_tests import cluster_totals
from pyteh.stats.survival import survival_pseudo_values


class Estimate(NamedTuple):
    value: float
    lower: float
    upper: float


class OutcomeType(ABC):
    name: ClassVar[str]
    family: ClassVar[Family]
    default_test: ClassVar[str]
    estimator_suffix: ClassVar[str]  # of the learners' classes that take this outcome as it is
    ratio_name: ClassVar[str]  # what the family's coefficient of treatment measures
    largest_effect: ClassVar[float] = 1.0

    @property
    @abstractmethod
    def effect_name(self) -> str: ...

    @property
    @abstractmethod
    def tests(self) -> dict[str, two_sample.TwoSampleTest]: ...

    @abstractmethod
    def describe_arm(self, y: np.ndarray) -> dict[str, float]: ...

    def response(self, y: np.ndarray, treated: np.ndarray) -> np.ndarray:
        """A number a patient. The difference between the arms' means of it is the effect."""
        return y

    def varies(self, y: np.ndarray) -> bool:
        return bool(np.ptp(y))

    def effect(
        self, y: np.ndarray, treated: np.ndarray, alpha: float, clusters: np.ndarray | None = None
    ) -> Estimate:
        """Experimental minus standard, with a Wald interval."""
        values = self.response(y, treated)
        means = values[~treated].mean(), values[treated].mean()
        weights = np.where(treated, 1 / treated.sum(), -1 / (~treated).sum())
        totals = cluster_totals(
            weights * (values - np.where(treated, means[1], means[0])), clusters
        )
        error, quantile = np.sqrt(totals @ totals), ndtri(1 - alpha / 2)
        if clusters is not None or self.family is GAUSSIAN:
            df = len(totals) - 2
            error, quantile = error * np.sqrt(len(totals) / df), stdtrit(df, 1 - alpha / 2)
        bounds = means[1] - means[0] + np.array([0, -1, 1]) * quantile * error
        return Estimate(*np.clip(bounds, -self.largest_effect, self.largest_effect).tolist())


@dataclass(frozen=True)
class Binary(OutcomeType):
    name = "binary"
    family = BINOMIAL
    default_test = "fisher"
    estimator_suffix = "Classifier"
    ratio_name = "odds ratio"

    @property
    def effect_name(self) -> str:
        return "risk difference"

    @property
    def tests(self) -> dict[str, two_sample.TwoSampleTest]:
        return {"fisher": two_sample.fisher, "z": two_sample.proportions, **CONTINUOUS.tests}

    def describe_arm(self, y: np.ndarray) -> dict[str, float]:
        return {"events": int(y.sum()), "risk": float(y.mean())}


@dataclass(frozen=True)
class Continuous(OutcomeType):
    name = "continuous"
    family = GAUSSIAN
    default_test = "welch"
    estimator_suffix = "Regressor"
    ratio_name = "mean difference"
    largest_effect = np.inf

    @property
    def effect_name(self) -> str:
        return "mean difference"

    @property
    def tests(self) -> dict[str, two_sample.TwoSampleTest]:
        return {"welch": two_sample.welch, "wilcoxon": two_sample.wilcoxon}

    def describe_arm(self, y: np.ndarray) -> dict[str, float]:
        return {"mean": float(y.mean()), "sd": float(y.std(ddof=1))}


@dataclass(frozen=True)
class Survival(OutcomeType):
    """Its effects are on the risk of the event by the horizon, so signs read as for a binary one."""

    horizon: float

    name = "survival"
    family = COX
    default_test = "logrank"
    estimator_suffix = "Cox"
    ratio_name = "hazard ratio"

    @property
    def effect_name(self) -> str:
        return f"risk difference at time {self.horizon:g}"

    @property
    def tests(self) -> dict[str, two_sample.TwoSampleTest]:
        return {
            "logrank": two_sample.logrank,
            "restricted_mean": partial(two_sample.restricted_mean, horizon=self.horizon),
        }

    def _risks(self, y: np.ndarray) -> np.ndarray:
        return 1 - survival_pseudo_values(y, self.horizon)

    def describe_arm(self, y: np.ndarray) -> dict[str, float]:
        return {"events": int(y[:, 1].sum()), "risk": float(self._risks(y).mean())}

    def response(self, y: np.ndarray, treated: np.ndarray) -> np.ndarray:
        """Pseudo-values of the risk. Each arm has its own, since censoring may differ by arm."""
        values = np.empty(len(y))
        for arm in (treated, ~treated):
            values[arm] = self._risks(y[arm])
        return values

    def varies(self, y: np.ndarray) -> bool:
        return bool(y[:, 1].any())


BINARY, CONTINUOUS = Binary(), Continuous()
OUTCOME_TYPES: dict[str, type[OutcomeType]] = {
    kind.name: kind for kind in (Binary, Continuous, Survival)
}
