"""Logistic, polytomous and proportional-odds models that draw a factor's missing levels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit, softmax

from pyteh.impute.predictors import Predictors
from pyteh.rng import RandomStream
from pyteh.stats.glm import with_intercept

_MOST_ITERATIONS = 500
# In standard deviations. Under perfect prediction this gives the probabilities nearest to mice's.
_PSEUDO_STEP = 0.5


class Sample(NamedTuple):
    """Weighted rows to fit. The first column of `x` is the intercept."""

    x: np.ndarray
    y: np.ndarray  # levels, from 0
    weights: np.ndarray
    levels: int


class Chances(NamedTuple):
    probabilities: np.ndarray  # a row a patient, a column a level
    converged: bool


def model_rows(x: Predictors, centred: np.ndarray) -> np.ndarray:
    """A row a patient: an intercept and the rotated predictors, on which a fit converges fast."""
    return with_intercept(centred.T @ x.rotation.T)


def augment(x: Predictors, y: np.ndarray, levels: int) -> Sample:
    """Add light rows of every level on both sides of each predictor's mean.

    They keep estimates finite under perfect prediction (White, Daniel and Royston 2010), and
    together weigh as much as one patient for each coefficient.
    """
    steps = np.diag(_PSEUDO_STEP * x.observed.std(axis=1))[:, x.kept]
    points = np.repeat(model_rows(x, np.hstack([steps, -steps])), levels, axis=0)
    return Sample(
        np.vstack([model_rows(x, x.observed), points]),
        np.concatenate([y, np.arange(len(points)) % levels]),
        np.concatenate([np.ones(len(y)), np.full(len(points), points.shape[1] / len(points))]),
        levels,
    )


def _minimum(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]], start: np.ndarray
) -> tuple[np.ndarray, bool]:
    options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-11, "gtol": 1e-4}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return found.x, found.nit < _MOST_ITERATIONS


def fit_polytomous(sample: Sample) -> tuple[np.ndarray, bool]:
    """Multinomial coefficients, a row a level, and whether they converged."""
    x, y, weights, levels = sample
    own = (y, np.arange(len(y)))

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        scores = flat.reshape(levels, -1) @ x.T
        scores -= scores.max(axis=0)
        residuals = np.exp(scores)
        totals = residuals.sum(axis=0)
        residuals *= weights / totals
        residuals[own] -= weights
        return weights @ (np.log(totals) - scores[own]), (residuals @ x).ravel()

    start = np.zeros((levels, x.shape[1]))
    start[:, 0] = np.log(np.bincount(y, weights))
    flat, converged = _minimum(loss, start.ravel())
    return flat.reshape(levels, -1), converged


def fit_proportional_odds(sample: Sample) -> tuple[np.ndarray, np.ndarray, bool]:
    """The cuts and slopes of logit P(y ≤ k) = cut k − x · slopes, and whether they converged."""
    x, y, weights, levels = sample.x[:, 1:], sample.y, sample.weights, sample.levels
    totals = np.bincount(y, weights)

    # The first cut and the logs of the gaps are fitted, which keeps the cuts in order.
    def cuts_of(point: np.ndarray) -> np.ndarray:
        return np.cumsum(np.concatenate([point[:1], np.exp(point[1 : levels - 1].clip(-30, 30))]))

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        cuts, score = cuts_of(point), x @ point[levels - 1 :]
        gaps = np.exp(point[1 : levels - 1].clip(-30, 30))
        upper, lower = np.append(cuts, np.inf)[y] - score, np.append(-np.inf, cuts)[y] - score
        # F(upper) − F(lower) = F(upper) F(−lower) (1 − exp(−gap)), which never cancels.
        value = weights @ (log_expit(upper) + log_expit(-lower))
        value += totals[1:-1] @ np.log(-np.expm1(-gaps))
        up, down = weights * expit(-upper), weights * expit(lower)
        by_cut = np.bincount(y, up)[:-1] - np.bincount(y, down)[1:]
        by_step = np.cumsum(by_cut[::-1])[::-1]
        by_step[1:] = (by_step[1:] - totals[1:-1] * np.exp(-gaps) / np.expm1(-gaps)) * gaps
        return -value, -np.concatenate([by_step, (down - up) @ x])

    cuts = logit(np.cumsum(totals)[:-1] / totals.sum())
    start = np.concatenate([cuts[:1], np.log(np.diff(cuts)), np.zeros(x.shape[1])])
    point, converged = _minimum(loss, start)
    return cuts_of(point), point[levels - 1 :], converged


def logistic(sample: Sample, wanted: np.ndarray, stream: RandomStream) -> Chances:
    """Coefficients are drawn from the normal approximation to their posterior."""
    both, converged = fit_polytomous(sample)
    estimate = both[1] - both[0]
    risk = expit(sample.x @ estimate)
    information = sample.x.T @ (sample.x * (sample.weights * risk * (1 - risk))[:, None])
    noise = np.linalg.solve(np.linalg.cholesky(information).T, stream.normal(len(estimate)))
    second = expit(wanted @ (estimate + noise))
    return Chances(np.column_stack([1 - second, second]), converged)


def polytomous(sample: Sample, wanted: np.ndarray) -> Chances:
    coefficients, converged = fit_polytomous(sample)
    return Chances(softmax(wanted @ coefficients.T, axis=1), converged)


def proportional_odds(sample: Sample, wanted: np.ndarray) -> Chances:
    cuts, slopes, converged = fit_proportional_odds(sample)
    cumulative = expit(cuts - (wanted[:, 1:] @ slopes)[:, None])
    return Chances(np.diff(cumulative, axis=1, prepend=0, append=1), converged)


def draw_levels(
    x: Predictors, y: np.ndarray, ordered: bool, stream: RandomStream
) -> tuple[np.ndarray, bool]:
    """A level for each missing row, and whether the model converged. Every level is in `y`."""
    sample, wanted = augment(x, y, int(y.max()) + 1), model_rows(x, x.missing)
    if sample.levels == 2:
        chances = logistic(sample, wanted, stream)
    else:
        chances = (proportional_odds if ordered else polytomous)(sample, wanted)
    cumulative = np.cumsum(chances.probabilities[:, :-1], axis=1)
    return (stream.uniform(len(cumulative))[:, None] > cumulative).sum(axis=1), chances.converged
