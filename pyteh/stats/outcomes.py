"""All that differs between types of outcome."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pyteh.stats import two_sample
from pyteh.stats.glm import BINOMIAL, Binomial


class Estimate(NamedTuple):
    value: float
    lower: float
    upper: float


def _risk_difference(experimental: np.ndarray, standard: np.ndarray, alpha: float) -> Estimate:
    difference = float(experimental.mean() - standard.mean())
    variance = experimental.var() / len(experimental) + standard.var() / len(standard)
    margin = float(ndtri(1 - alpha / 2) * np.sqrt(variance))
    return Estimate(difference, max(-1.0, difference - margin), min(1.0, difference + margin))


@dataclass(frozen=True)
class OutcomeType:
    name: str
    family: Binomial
    tests: Mapping[str, two_sample.TwoSampleTest]  # the default first
    effect_name: str
    effect: Callable[[np.ndarray, np.ndarray, float], Estimate]
    describe_arm: Callable[[np.ndarray], dict[str, float]]


def _describe_events(y: np.ndarray) -> dict[str, float]:
    return {"events": int(y.sum()), "risk": float(y.mean())}


BINARY = OutcomeType(
    name="binary",
    family=BINOMIAL,
    tests={
        "fisher": two_sample.fisher,
        "z": two_sample.proportions,
        "welch": two_sample.welch,
        "wilcoxon": two_sample.wilcoxon,
    },
    effect_name="risk difference",
    effect=_risk_difference,
    describe_arm=_describe_events,
)

OUTCOME_TYPES = {kind.name: kind for kind in (BINARY,)}
