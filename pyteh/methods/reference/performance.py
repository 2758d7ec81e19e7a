"""How well the risk score discriminates and calibrates in the trial, with the arms pooled."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from sklearn.metrics import roc_curve

from pyteh.methods.reference.measures import scales
from pyteh.methods.reference.risk_score import RiskScore
from pyteh.methods.result import frozen
from pyteh.stats.reference_weights import effective_size, group_of, quantile_groups
from pyteh.stats.survival import kaplan_meier
from pyteh.stats.weighted_effects import ArmSums, ranked_sample, summarise
from pyteh.trial import Trial

_MOST_ROC_POINTS = 500
_CALIBRATION_GROUPS = 10
_LEAST_IN_A_GROUP = 20


class Discrimination(NamedTuple):
    """The ROC curve for a bad outcome. It is empty, with an area of NaN, if all fare alike."""

    bad_outcome: str
    false_positive_rate: np.ndarray
    true_positive_rate: np.ndarray
    area: float


class Calibration(NamedTuple):
    """A number for each quantile group of the score that holds patients."""

    label: str  # of what is observed
    predicts: bool  # whether `expected` is on that scale; if not it is the mean score
    expected: np.ndarray
    observed: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def _censoring_weights(y: np.ndarray, horizon: float) -> np.ndarray:
    """1 over the chance of being followed until the state at the horizon is known; else 0."""
    curve = kaplan_meier(y, horizon)
    survival = np.append(1, curve.survival)
    event = (y[:, 1] > 0) & (y[:, 0] <= horizon)
    free = ~event & (y[:, 0] >= horizon)
    # Those weights are the shares into which the Kaplan-Meier curve divides its total of 1.
    weights = free * survival[-1] / max(free.sum(), 1)
    weights[event] = (survival[:-1] / curve.at_risk)[np.searchsorted(curve.times, y[event, 0])]
    return np.asarray(weights)


def discrimination(trial: Trial, scores: np.ndarray) -> Discrimination:
    weights, is_bad = np.ones(trial.n), trial.better == "lower"
    if trial.outcome_type.name == "continuous":
        median = float(np.median(trial.y))
        bad = trial.y > median if is_bad else trial.y < median
        label = f"{trial.outcome} {'above' if is_bad else 'below'} its median, {median:g}"
    else:
        event, label = trial.y == 1, f"{trial.outcome} {'=' if is_bad else '≠'} {trial.event}"
        if trial.horizon is not None:
            event = event[:, 1] & (trial.y[:, 0] <= trial.horizon)
            weights = _censoring_weights(trial.y, trial.horizon)
            label += f" at time {trial.horizon:g}"
        bad = event == is_bad
    if not (weights[bad].any() and weights[~bad].any()):
        return Discrimination(label, frozen([]), frozen([]), np.nan)
    false, true, _ = roc_curve(bad, scores, sample_weight=weights)
    shown = np.unique(np.linspace(0, len(true) - 1, _MOST_ROC_POINTS).round().astype(int))
    return Discrimination(
        label, frozen(false[shown]), frozen(true[shown]), float(np.trapezoid(true, false))
    )


def calibration(trial: Trial, score: RiskScore, ranks: np.ndarray, alpha: float) -> Calibration:
    """Risks get Wilson's interval, at the size that their variance stands for if that is smaller."""
    groups = int(np.clip(trial.n // _LEAST_IN_A_GROUP, 2, _CALIBRATION_GROUPS))
    scale, classes = scales(trial)[0], quantile_groups(groups, trial.n)
    expected = score.values if score.predicted is None else score.predicted
    (pooled,) = ranked_sample(expected, ranks, trial.y, np.zeros(trial.n), trial.clusters).arms
    parts = [
        summarise(pooled, classes, slice(group, group + 1), scale.measure.estimator)[0]
        for group in np.unique(group_of(ranks, groups, trial.n))
    ]
    sums = ArmSums(*np.hstack(parts))
    observed, z = sums.estimate, ndtri(1 - alpha / 2)
    centre, margin = observed, z * np.sqrt(sums.variance)
    if scale.measure.top == 1:
        size = effective_size(sums.weight, sums.squared_weight)
        spread = observed * (1 - observed)
        size = np.minimum(size, np.divide(spread, sums.variance, out=size.copy(), where=margin > 0))
        centre = (observed * size + z**2 / 2) / (size + z**2)
        margin = z * np.sqrt(spread * size + z**2 / 4) / (size + z**2)
    limits = np.minimum(centre - margin, observed), np.maximum(centre + margin, observed)
    numbers = (sums.weighted_score / sums.weight, observed, *limits)
    return Calibration(scale.arm_label, score.predicted is not None, *map(frozen, numbers))
