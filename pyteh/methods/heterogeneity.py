"""The heterogeneity test: does the effect of treatment differ between patients?"""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pyteh import learners
from pyteh.errors import InputError, check_choice, check_count, check_fraction
from pyteh.methods.learner import Learner, Prediction
from pyteh.methods.result import Reading, format_p, frozen
from pyteh.methods.split_results import SplitOutcome, SplitRecord, SplitTestResult, seed_caution
from pyteh.methods.splitting import Draw, Request, Split, Splitting, run_split, runs_in_threads
from pyteh.parallel import parallel_map
from pyteh.rng import RandomStream, derive_seed, draw_seeds
from pyteh.stats import aggregation
from pyteh.stats.aggregation import Rule
from pyteh.stats.glm import GAUSSIAN, with_intercept
from pyteh.stats.group_effects import group_effects, over_splits, quantile_groups
from pyteh.stats.score_tests import robust_score
from pyteh.trial import Trial

SCALES = ("absolute", "relative")
RULES = (*aggregation.RULES, "rerandomised")


@dataclass(frozen=True)
class Rerandomised(Rule):
    """The mean z of the first `splits` splits, against reruns with the arms permuted."""

    name: str = "rerandomised"
    permutations: int = 199
    splits: int = 10

    def __post_init__(self) -> None:
        check_fraction("alpha", self.alpha)
        check_count("permutations", self.permutations)
        check_count("rerun_splits", self.splits)
        if self.gamma is not None:
            raise InputError(
                f"gamma is {self.gamma!r}, but rule 'rerandomised' has none. Remove it."
            )
        if 1 / (self.permutations + 1) > self.alpha:
            raise InputError(
                f"permutations is {self.permutations}, so the p-value could never reach alpha "
                f"({self.alpha}). Choose at least {int(np.ceil(1 / self.alpha)) - 1}."
            )

    def seeds(self, seed: int) -> list[int]:
        """One for each rerun."""
        return draw_seeds(derive_seed(seed, "permutation"), self.permutations)

    def __call__(self, p_values: np.ndarray) -> float:
        raise InputError("Rule 'rerandomised' has no trace: it does not work on p-values.")


def rerandomised(trial: Trial, seed: int) -> Trial:
    return trial.replace(treated=trial.randomisation.rerandomise(RandomStream(seed)))


def make_rule(
    name: str, alpha: float, gamma: float | None, permutations: int, rerun_splits: int
) -> Rule:
    check_choice("rule", name, RULES)
    if name == "rerandomised":
        return Rerandomised(
            alpha=alpha, gamma=gamma, permutations=permutations, splits=rerun_splits
        )
    return Rule(name, alpha, gamma)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HeterogeneityResult(SplitTestResult):
    """`mean_z` and `null_z` are the statistic of the rerandomised rule and its reruns, if used."""

    name: ClassVar[str] = "heterogeneity"
    title: ClassVar[str] = "Heterogeneity test"

    scale: str
    measure: str
    effect_label: str
    overall_effect: float
    mean_z: float | None
    null_z: np.ndarray | None
    _groups: np.ndarray

    @property
    def groups(self) -> pd.DataFrame:
        """Held-out effects by quantile of predicted benefit from the experimental arm, least first.

        They are differences on the outcome's own scale, whichever scale was tested.
        """
        frame = pd.DataFrame(self._groups, columns=["effect", "lower", "upper"], copy=True)
        frame.insert(0, "group", np.arange(len(frame)) + 1)
        return frame

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"heterogeneity_groups.csv": self.groups}

    def _details(self) -> dict[str, Any]:
        reruns = {} if self.null_z is None else {"mean_z": self.mean_z, "reruns": len(self.null_z)}
        return {"scale": self.scale, "measure": self.measure, **reruns}

    def to_dict(self) -> dict[str, Any]:
        groups = self.groups.astype(object)
        return super().to_dict() | {"groups": groups.where(groups.notna(), None).to_dict("records")}


def default_estimator(trial: Trial, scale: str) -> Any:
    """Shrunken interactions, on the scale under test."""
    suffix = trial.outcome_type.estimator_suffix if scale == "relative" else "Regressor"
    return getattr(learners, f"Interaction{suffix}")()


def check_scale(trial: Trial, scale: str) -> None:
    check_choice("scale", scale, SCALES)
    if scale == "relative" and trial.outcome_type.family is GAUSSIAN:
        raise InputError(
            f"scale is 'relative', but the outcome {trial.outcome!r} is continuous, and its effect "
            "is a difference. Choose 'absolute'; for a ratio, analyse the outcome's logarithm."
        )


def _standardised(values: np.ndarray, unit: float) -> np.ndarray:
    """Zeros if the values differ by rounding alone. Otherwise rounded, so that ties stay ties."""
    if np.ptp(values) <= 1e-9 * unit:
        return np.zeros(len(values))
    return np.round((values - values.mean()) / values.std(), 9)


class Heterogeneity:
    """The heterogeneity test's part in the split loop."""

    def __init__(
        self,
        trial: Trial,
        learner: Learner,
        rule: Rule,
        *,
        scale: str = "absolute",
        groups: int = 4,
    ) -> None:
        check_scale(trial, scale)
        check_count("groups", groups, least=2)
        self.trial, self.rule, self.scale, self.groups = trial, rule, scale, groups
        self.requests: tuple[Request, ...] = (Request(learner, linked=scale == "relative"),)
        self._propensity = trial.randomisation.propensity

    def untested(self, reason: str) -> SplitOutcome:
        unknown = np.full((2, self.groups, 2), np.nan).tolist()
        return SplitOutcome({"heterogeneity_p": 1.0}, reason, (), [[0.0, 0.0], unknown])

    def _test_half(self, rows: np.ndarray, held_out: Prediction) -> tuple[float | None, np.ndarray]:
        kind, y, treated = self.trial.outcome_type, self.trial.y[rows], self.trial.treated[rows]
        if treated.all() or not treated.any() or not kind.varies(y):
            return None, np.full((self.groups, 2), np.nan)
        clusters = None if self.trial.clusters is None else self.trial.clusters[rows]
        standard, effect, share = (
            held_out.standard[rows],
            held_out.effect[rows],
            self._propensity[rows],
        )
        unit = float(np.abs(standard).max() + np.abs(effect).max())
        score, risk = _standardised(effect, unit), _standardised(standard + share * effect, unit)
        terms = with_intercept(treated, share, risk, risk**2, score)
        response = kind.response(y, treated)
        family, outcome = (kind.family, y) if self.scale == "relative" else (GAUSSIAN, response)
        z = robust_score(family, terms, outcome, (treated - share) * score, clusters)
        if not self.groups:  # a rerun
            return z, np.empty((0, 2))
        prognosis = GAUSSIAN.fit(terms, response).coefficients[3:5] @ [risk, risk**2]
        by_benefit = quantile_groups(self.trial.benefit_sign * score, self.groups)
        return z, group_effects(
            response - prognosis, treated, share, by_benefit, self.groups, clusters
        )

    def evaluate(self, split: Split, *held_out: Prediction) -> SplitOutcome:
        # Each half trained the other's learner, so their statistics correlate. They are never pooled.
        zs, groups = zip(
            *(self._test_half(rows, held_out[0]) for rows in split.halves), strict=True
        )
        tested = [z for z in zs if z is not None]
        return SplitOutcome(
            {"heterogeneity_p": min([1.0, *(2 * float(ndtr(-z)) for z in tested)])},
            None if tested else "the predicted effects, or the outcomes, do not vary",
            details=[[z or 0.0 for z in zs], np.array(groups).tolist()],
        )

    def _on(self, trial: Trial) -> Self:
        other, (learner, linked) = copy(self), self.requests[0]
        other.trial, other.requests = trial, (Request(learner.on(trial), linked),)
        other._propensity, other.groups = trial.randomisation.propensity, 0
        return other

    def _rerun(self, draws: list[Draw], fraction: float, sample_kind: str, seed: int) -> float:
        trial = rerandomised(self.trial, seed)
        tests, halving = [self._on(trial)], trial.randomisation.halving(fraction)
        return _mean_z([run_split(tests, halving, sample_kind, draw)[0] for draw in draws])

    def conclude(self, record: SplitRecord, splitting: Splitting) -> HeterogeneityResult:
        mean_z = null_z = None
        if isinstance(self.rule, Rerandomised):
            mean_z, draws = _mean_z(record.outcomes[: self.rule.splits]), splitting.draws
            null_z = frozen(
                parallel_map(
                    partial(
                        self._rerun,
                        draws[: self.rule.splits],
                        splitting.fraction,
                        splitting.sample_kind,
                    ),
                    self.rule.seeds(splitting.seed),
                    label="Reruns",
                    jobs=splitting.jobs,
                    threads=runs_in_threads([self]),
                    progress=splitting.progress,
                    restore=float,
                )
            )
            p_value = (1 + int(np.sum(null_z >= mean_z))) / (len(null_z) + 1)
        else:
            p_value = self.rule(record.column("heterogeneity_p"))
        halves = np.concatenate([outcome.details[1] for outcome in record.outcomes])
        limit = self.trial.outcome_type.largest_effect
        return HeterogeneityResult(
            p_value=p_value,
            alpha=self.rule.alpha,
            rule=self.rule,
            learner=str(self.requests[0].learner),
            scale=self.scale,
            measure=self._measure,
            effect_label=self.trial.effect_label,
            overall_effect=self.trial.effect().value,
            mean_z=mean_z,
            null_z=null_z,
            reading=self._reading(p_value),
            warnings=record.warnings + seed_caution(self.rule, record.column("heterogeneity_p")),
            _record=record,
            _groups=frozen(np.clip(over_splits(halves, self.rule.alpha), -limit, limit)),
        )

    @property
    def _measure(self) -> str:
        kind = self.trial.outcome_type
        return kind.ratio_name if self.scale == "relative" else kind.effect_name

    def _reading(self, p_value: float) -> Reading:
        kind, claim = self.trial.outcome_type, f"the {self._measure} differs between patients"
        evidence = "There is evidence" if p_value <= self.rule.alpha else "There is no evidence"
        limits = (
            "It does not show that anyone does better on the other arm, or which covariates matter."
        )
        if self.scale == "relative":
            limits += (
                f" The {kind.ratio_name} depends on the prognostic terms in the model, so one that "
                "the learner missed can pass for heterogeneity."
            )
        elif kind.family is not GAUSSIAN:
            limits += f" A constant {kind.ratio_name} counts as heterogeneity here if baseline risk varies."
        if isinstance(self.rule, Rerandomised):
            limits += " The rerandomised rule is exact only if treatment does nothing."
        return Reading(
            question=f"Does the effect of treatment, on the {self.scale} scale, vary between patients?",
            finding=f"{evidence} that {claim} ({format_p(p_value)}).",
            shows=(
                "A small p-value means that the effect was larger where a model, which never saw "
                "those patients, predicted that it would be."
            ),
            does_not_show=f"{limits} A large p-value does not show that the effect is constant.",
        )


def _mean_z(outcomes: Any) -> float:
    return float(np.mean([outcome.details[0] for outcome in outcomes]))


def heterogeneity_test(
    trial: Trial,
    *,
    scale: str = "absolute",
    learner: Any = None,
    splits: int = 1000,
    seed: int = 1,
    rule: str = "exchangeable",
    alpha: float = 0.05,
    gamma: float | None = None,
    permutations: int = 199,
    rerun_splits: int = 10,
    groups: int = 4,
    fraction: float = 0.5,
    sample_kind: str = "Rejection",
    jobs: int | None = None,
    progress: bool | None = None,
) -> HeterogeneityResult:
    """Test the null that the effect is the same for everyone on the chosen scale.

    In each held-out half, a robust one-sided test asks whether the effect grows with the effect
    that the learner predicted. A split's p-value is twice the smaller of its halves'.

    Parameters
    ----------
    scale : "absolute" for differences, or "relative" for odds and hazard ratios.
    learner : Any scikit-learn estimator; by default shrunken interactions on that scale.
    rule : One of `aggregate`'s, or "rerandomised": the mean z of the first `rerun_splits` splits
        against `permutations` reruns with the arms permuted as randomised.
    groups : The number of quantile groups in `result.groups`.

    The other options are those of `crossover_test`.
    """
    splitting = Splitting(trial, splits, seed, fraction, sample_kind, jobs, progress)
    check_scale(trial, scale)
    chosen = make_rule(rule, alpha, gamma, permutations, rerun_splits)
    fitter = Learner(
        splitting.trials, default_estimator(trial, scale) if learner is None else learner
    )
    (result,) = splitting.run([Heterogeneity(trial, fitter, chosen, scale=scale, groups=groups)])
    return cast(HeterogeneityResult, result)
