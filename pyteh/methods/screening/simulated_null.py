"""The small-sample correction: the statistic against its distribution under the additive model."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.special import expit

from pyteh.methods.screening.models import Data, Tested, compare_interactions
from pyteh.rng import RandomStream
from pyteh.stats.cox import COX, cumulative_hazard
from pyteh.stats.glm import BINOMIAL, GAUSSIAN, Comparison, Family, Fit
from pyteh.stats.pooling import chi_squared
from pyteh.stats.survival import kaplan_meier

# Statistics this close are equal. Sparse tables tie often, and rounding must not break the ties.
_TIED = 1e-6
_EVENTS_A_COEFFICIENT = 3

# The columns to test in a trial.
TermsOf = Callable[[Data], np.ndarray]


def _events(fit: Fit, y: np.ndarray, stream: RandomStream) -> np.ndarray:
    return (stream.uniform(len(y)) < expit(fit.linear_predictor)).astype(float)


def _measurements(fit: Fit, y: np.ndarray, stream: RandomStream) -> np.ndarray:
    spread = np.sqrt(fit.deviance / (len(y) - fit.rank))
    return np.asarray(fit.linear_predictor + spread * stream.normal(len(y)))


def _times(fit: Fit, y: np.ndarray, stream: RandomStream) -> np.ndarray:
    """Events from the fitted Cox model, and censoring from its own Kaplan–Meier curve."""
    times, log_hazard = cumulative_hazard(fit.linear_predictor, y)
    needed = np.log(-np.log(stream.uniform(len(y)))) - fit.linear_predictor
    event = np.append(times, np.inf)[np.searchsorted(log_hazard, needed)]
    followed = kaplan_meier(np.column_stack([y[:, 0], 1 - y[:, 1]]))
    place = np.searchsorted(-followed.survival, -stream.uniform(len(y)))
    censoring = np.append(followed.times, y[:, 0].max())[place]
    return np.column_stack([np.minimum(event, censoring), event <= censoring])


_DRAWS: dict[type[Family], Callable[[Fit, np.ndarray, RandomStream], np.ndarray]] = {
    type(BINOMIAL): _events,
    type(GAUSSIAN): _measurements,
    type(COX): _times,
}


def exceedances(
    data: Data, terms: TermsOf, all_main_effects: bool, observed: Tested, seed: int
) -> Iterator[bool]:
    """For one simulated trial after another, whether its statistic is as large as the observed.

    The prognosis that the tested model omits can inflate the statistic. So trials come from the
    additive model of all candidates, if the data can support it.
    """
    draw, stream, x = _DRAWS[type(data.family)], RandomStream(seed), data.candidates.matrix
    supported = data.events >= _EVENTS_A_COEFFICIENT * (1 + data.fixed.shape[1] + x.shape[1])
    model = data.fit(x) if supported else observed.additive
    while True:
        simulated = data._replace(y=draw(model, data.y, stream))
        tested = compare_interactions(simulated, terms(simulated), all_main_effects)
        yield tested.comparison.statistic >= observed.comparison.statistic - _TIED


def corrected(
    data: Data, terms: TermsOf, all_main_effects: bool, simulations: int, seed: int
) -> Comparison:
    """The statistic returned is the chi-squared that has the p-value."""
    observed = compare_interactions(data, terms(data), all_main_effects)
    if observed.comparison.p_value == 1:
        return observed.comparison
    as_large = sum(islice(exceedances(data, terms, all_main_effects, observed, seed), simulations))
    p_value, df = (1 + as_large) / (1 + simulations), observed.comparison.df
    return Comparison(chi_squared(p_value, df), df, p_value)
