"""Stage 1: order the candidates by their main effects. No ranker sees an interaction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from pyteh.columns import Design
from pyteh.methods.screening.models import Data
from pyteh.methods.screening.settings import Settings
from pyteh.stats.glm import Comparison

# With components, the GLM rankers find the candidates whose p-value is below this.
_FOUND_BELOW = 0.05

SCORE_NAMES = {
    "glm": "p-value in the full model",
    "univariate": "p-value on its own",
    "lasso": "penalty at entry",
    "boosting": "share of influence",
}


class Ranking(NamedTuple):
    names: tuple[str, ...]  # the best first
    scores: tuple[float, ...]  # see SCORE_NAMES
    found: frozenset[str]  # those that predict the outcome, by the ranker's own standard
    notes: tuple[str, ...] = ()


def _sources(columns: Design) -> list[str]:
    return list(dict.fromkeys(columns.sources))


def _ranking(names: Sequence[str], keys: Sequence[Any], scores: Any, found: Any) -> Ranking:
    """The smallest key comes first. Equal keys keep the order of `names`."""
    order = sorted(range(len(names)), key=keys.__getitem__)
    return Ranking(
        tuple(names[place] for place in order),
        tuple(float(scores[place]) for place in order),
        frozenset(name for name, is_found in zip(names, found, strict=True) if is_found),
    )


def _by_p_value(names: Sequence[str], tests: Sequence[Comparison]) -> Ranking:
    p_values = np.array([test.p_value for test in tests])
    # The statistic separates p-values that underflowed to 0.
    keys = [(test.p_value, -test.statistic) for test in tests]
    return _ranking(names, keys, p_values, p_values < _FOUND_BELOW)


def by_full_model(data: Data, columns: Design) -> Ranking:
    """Leave each term out of the model of all, as R's `drop1` does.

    Aliased columns go first. Otherwise two copies of a strong predictor would both look useless.
    """
    names, full = _sources(columns), data.fit(columns.matrix)
    places = full.kept - (1 + data.fixed.shape[1])
    kept = places[places >= 0]
    others = ([place for place in kept if columns.sources[place] != name] for name in names)
    tests = [data.family.compare(data.fit(columns.matrix[:, rest]), full) for rest in others]
    notes = ("the model that ranks the terms was separated",) if full.separated else ()
    return _by_p_value(names, tests)._replace(notes=notes)


def one_at_a_time(data: Data) -> Ranking:
    without = data.fit()
    fits = (data.fit(data.candidates.of([name])) for name in data.names)
    return _by_p_value(data.names, [data.family.compare(without, fit) for fit in fits])


def by_entry(data: Data, columns: Design, lasso: Any, seed: int | None = None) -> Ranking:
    """Order of entry on the path. With a seed, the lasso's own penalty says what is found.

    Of terms that enter at one step, the largest standardised coefficient comes first.
    """
    names, width = _sources(columns), len(columns.sources)
    x = np.column_stack([columns.matrix, data.fixed])
    model = clone(lasso).set_params(penalty_factors=1.0 * (np.arange(x.shape[1]) < width))
    path = clone(model).set_params(penalty="path").fit(x, data.y).path_
    steps = path.entry_steps()[:width]
    at_entry = path.coefficients[np.minimum(steps, len(path.penalties) - 1), np.arange(width)]
    sizes = np.abs(at_entry) * columns.matrix.std(axis=0)
    active = steps < len(path.penalties)
    if seed is not None:
        active = model.set_params(random_state=seed).fit(x, data.y).coef_[:width] != 0
    own = [np.flatnonzero([source == name for source in columns.sources]) for name in names]
    keys = [min(zip(steps[places], -sizes[places], strict=True)) for places in own]
    penalties = np.append(path.penalties, 0.0)[[step for step, _ in keys]]
    ranking = _ranking(names, keys, penalties, [active[places].any() for places in own])
    return ranking._replace(notes=() if path.converged else ("the lasso stalled along its path",))


def by_influence(data: Data, booster: Any, threshold: float, seed: int) -> Ranking:
    model = clone(booster).set_params(random_state=seed).fit(data.frame, data.y)
    influence = model.relative_influence_
    shares = influence[: len(data.names)] / (influence.sum() or 1.0)
    notes: tuple[str, ...] = ()
    if model.cv_folds and model.n_estimators_ == model.n_estimators:
        notes = (f"cross-validation chose all {model.n_estimators} trees, so more may fit better",)
    return _ranking(data.names, list(-shares), shares, shares > threshold)._replace(notes=notes)


def rank_candidates(data: Data, settings: Settings, seed: int) -> Ranking:
    if settings.method == "glm":
        return by_full_model(data, data.candidates)
    if settings.method == "univariate":
        return one_at_a_time(data)
    if settings.method == "lasso":
        folds_seed = None if settings.components == "none" else seed
        return by_entry(data, data.candidates, settings.lasso, folds_seed)
    if settings.method == "boosting":
        return by_influence(data, settings.booster, settings.influence_threshold, seed)
    return Ranking(data.names, (np.nan,) * len(data.names), frozenset(data.names))
