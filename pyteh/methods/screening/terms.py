"""From a ranking to the terms to test: candidates, their principal components, or a risk score."""

from typing import NamedTuple

import numpy as np

from pyteh.columns import Design
from pyteh.methods.result import frozen
from pyteh.methods.screening.models import Data
from pyteh.methods.screening.ranking import Ranking, by_entry, by_full_model
from pyteh.methods.screening.settings import Settings
from pyteh.stats.glm import independent_columns, with_intercept

# A component whose standard deviation is below this share of the first's is rounding error.
_NO_VARIANCE = 1e-8


class Loadings(NamedTuple):
    columns: tuple[str, ...]
    components: tuple[str, ...]  # by falling variance
    values: np.ndarray  # [columns, components]
    variance_shares: np.ndarray


class Terms(NamedTuple):
    names: tuple[str, ...]
    matrix: np.ndarray
    candidates: tuple[str, ...]  # those that the terms are made of
    loadings: Loadings | None = None
    notes: tuple[str, ...] = ()
    blinded: bool | None = None  # for a risk score alone

    def in_trial(self, data: Data) -> np.ndarray:
        """The columns for a simulated trial: the same, but that a risk score is fitted afresh."""
        return self.matrix if self.blinded is None else risk_score(data, self.blinded).matrix


def principal_components(data: Data, names: tuple[str, ...]) -> tuple[Design, Loadings]:
    """`prcomp(scale. = TRUE)`, signed so that each component's largest loading is positive."""
    everything = data.candidates
    places = [place for place, source in enumerate(everything.sources) if source in names]
    x = everything.matrix[:, places]
    x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    _, spreads, axes = np.linalg.svd(x, full_matrices=False)
    axes = axes[spreads > _NO_VARIANCE * spreads[0]]
    axes *= np.sign(axes[np.arange(len(axes)), np.abs(axes).round(10).argmax(axis=1)])[:, None]
    labels = [f"PC{number + 1}" for number in range(len(axes))]
    shares = spreads[: len(axes)] ** 2 / np.sum(spreads**2)
    columns = tuple(everything.names[place] for place in places)
    loadings = Loadings(columns, tuple(labels), frozen(axes.T), frozen(shares))
    return Design(x @ axes.T, labels, labels), loadings


def risk_score(data: Data, blinded: bool) -> Terms:
    """The candidates' part of the linear predictor of the additive model."""
    x = data.candidates.matrix
    fit = (data._replace(fixed=data.fixed[:, :-1]) if blinded else data).fit(x)
    score = x @ fit.coefficients[-x.shape[1] :]
    notes = (
        ("the risk model was separated, which makes some scores extreme",) if fit.separated else ()
    )
    return Terms(("risk score",), score[:, None], data.names, notes=notes, blinded=blinded)


class Chooser:
    """The terms for any k, from one ranking."""

    def __init__(self, data: Data, settings: Settings, ranking: Ranking) -> None:
        self.data, self.settings, self.ranking = data, settings, ranking
        self._components: dict[tuple[str, ...], Terms] = {}

    def terms(self, k: int) -> Terms:
        data, settings = self.data, self.settings
        if settings.method == "risk_model":
            return risk_score(data, settings.blinded)
        if settings.tests_everything:
            return Terms(data.names, data.candidates.matrix, data.names)
        terms = (
            self._candidates(k) if settings.components == "none" else self._leading_components(k)
        )
        if len(terms.names) < k:
            note = (
                f"the candidates are collinear, and gave {len(terms.names)} terms in place of {k}"
            )
            return terms._replace(notes=(*terms.notes, note))
        return terms

    def _candidates(self, k: int) -> Terms:
        """The k leading candidates, passing over any that those before it explain wholly."""
        columns, ranked = self.data.candidates, self.ranking.names
        for count in range(k, len(ranked) + 1):
            sources = [name for name in ranked[:count] for s in columns.sources if s == name]
            kept = independent_columns(with_intercept(columns.of(ranked[:count])))[0]
            names = tuple(dict.fromkeys(sources[place - 1] for place in kept[1:]))
            if len(names) == k:
                break
        notes = tuple(
            f"{name!r} was passed over, because candidates ranked above it determine it"
            for name in ranked[:count]
            if name not in names
        )
        if self.settings.method in ("boosting", "lasso") and not self.ranking.scores[count - 1]:
            notes += (
                "some candidates tested showed no main effect, and were taken in the order listed",
            )
        return Terms(names, columns.of(names), names, notes=notes)

    def _leading_components(self, k: int) -> Terms:
        found = self.ranking.found
        queue = sorted(self.ranking.names, key=lambda name: name not in found)
        for count in range(max(k, len(found)), len(queue) + 1):
            terms = self._ranked_components(tuple(n for n in self.data.names if n in queue[:count]))
            if len(terms.names) >= k:
                break
        notes = terms.notes
        if count > len(found):
            notes += (f"too few candidates were found for k = {k}, so the next ranked were added",)
        return terms._replace(names=terms.names[:k], matrix=terms.matrix[:, :k], notes=notes)

    def _ranked_components(self, names: tuple[str, ...]) -> Terms:
        if names not in self._components:
            scores, loadings = principal_components(self.data, names)
            ranking = Ranking(loadings.components, (), frozenset())
            if self.settings.components == "glm":
                ranking = by_full_model(self.data, scores)
            elif self.settings.components == "lasso":
                ranking = by_entry(self.data, scores, self.settings.lasso)
            matrix = scores.of(ranking.names)
            self._components[names] = Terms(ranking.names, matrix, names, loadings, ranking.notes)
        return self._components[names]
