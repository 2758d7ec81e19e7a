"""The added-benefit test: does the learner predict better than a baseline model?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from pyteh import learners
from pyteh.errors import InputError, check_choice
from pyteh.methods.learner import Learner, Prediction
from pyteh.methods.result import Reading, format_p
from pyteh.methods.split_results import SplitOutcome, SplitRecord, SplitTestResult
from pyteh.methods.splitting import Request, Split, Splitting
from pyteh.stats.aggregation import Rule
from pyteh.trial import Trial, column_names

ALTERNATIVES = ("two-sided", "greater")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AddedBenefitResult(SplitTestResult):
    name: ClassVar[str] = "added_benefit"
    title: ClassVar[str] = "Added-benefit test"

    baseline: tuple[str, ...]
    baseline_learner: str
    intercept: bool
    alternative: str

    def _details(self) -> dict[str, Any]:
        return {
            "baseline": list(self.baseline),
            "baseline_learner": self.baseline_learner,
            "intercept": self.intercept,
            "alternative": self.alternative,
        }


class AddedBenefit:
    """The added-benefit test's part in the split loop."""

    def __init__(
        self,
        trials: Sequence[Trial],
        learner: Learner,
        rule: Rule,
        *,
        baseline: Sequence[str] | None = None,
        baseline_learner: Any = None,
        intercept: bool = False,
        alternative: str = "two-sided",
    ) -> None:
        check_choice("alternative", alternative, ALTERNATIVES)
        if rule.name == "exchangeable":
            raise InputError(
                "rule is 'exchangeable', which the added-benefit test cannot use: that rule needs "
                "exactly valid split p-values, and these run small because the baseline is itself "
                "estimated. Choose 'adaptive' or 'median'."
            )
        self.trial = trial = trials[0]
        trial.refuse_clusters("The added-benefit test")
        self.rule, self.intercept, self.alternative = rule, intercept, alternative
        self.baseline = (
            trial.covariate_names if baseline is None else column_names("baseline", baseline)
        )
        if baseline_learner is None:
            baseline_learner = getattr(learners, f"GLM{trial.outcome_type.estimator_suffix}")()
        reference = Learner(trials, baseline_learner, self.baseline)
        self.requests: tuple[Request, ...] = (
            Request(learner),
            Request(reference, linked=True),
        )

    def untested(self, reason: str) -> SplitOutcome:
        return SplitOutcome({"added_benefit_p": 1.0}, reason)

    def evaluate(self, split: Split, *held_out: Prediction) -> SplitOutcome:
        family, y = self.trial.outcome_type.family, self.trial.y
        learned, baseline = (prediction.received(self.trial.treated) for prediction in held_out)
        learned = family.link(learned)
        if not any(np.ptp(learned[rows]) for rows in split.halves):
            return self.untested("the learner's predictions are constant")
        terms = [np.ones(len(y)), baseline] if self.intercept else [baseline]
        smaller = family.fit(np.column_stack(terms), y)
        larger = family.fit(np.column_stack([*terms, learned]), y)
        if not all(fit.converged or fit.separated for fit in (smaller, larger)):
            return self.untested("the stacked model did not converge")
        _, df, p_value = family.compare(smaller, larger)
        if df == 0:
            return self.untested("the learner's predictions repeat the baseline's")
        if self.alternative == "greater":
            p_value = p_value / 2 if larger.coefficients[-1] > 0 else 1 - p_value / 2
        notes = ("the stacked model was separated",) if larger.separated else ()
        return SplitOutcome({"added_benefit_p": p_value}, notes=notes)

    def conclude(self, record: SplitRecord, splitting: Splitting) -> AddedBenefitResult:
        p_value = self.rule(record.column("added_benefit_p"))
        further = [name for name in self.baseline if name not in self.trial.covariate_names]
        return AddedBenefitResult(
            p_value=p_value,
            alpha=self.rule.alpha,
            rule=self.rule,
            learner=str(self.requests[0].learner),
            baseline=self.baseline,
            baseline_learner=str(self.requests[1].learner),
            intercept=self.intercept,
            alternative=self.alternative,
            reading=self._reading(p_value),
            warnings=self.trial.missing_note(further) + record.warnings,
            _record=record,
        )

    def _reading(self, p_value: float) -> Reading:
        claim = "learner predicts better than the baseline model"
        finding = (
            f"The {claim}"
            if p_value <= self.rule.alpha
            else f"There is no evidence that the {claim}"
        )
        terms = f"{', '.join(self.baseline)} and treatment" if self.baseline else "treatment alone"
        return Reading(
            question=f"Does the learner predict the outcome better than a model of {terms}?",
            finding=f"{finding} ({format_p(p_value)}).",
            shows=(
                "A small p-value means that the learner's predictions, for patients it never saw, "
                "carry information about the outcome that the baseline model lacks."
            ),
            does_not_show=(
                "It does not show that the treatment effect varies between patients. A risk factor "
                "that the baseline model omits, or models badly, gives a small p-value even when "
                "treatment does nothing at all."
            ),
        )


def added_benefit_test(
    trial: Trial,
    *,
    baseline: Sequence[str] | None = None,
    learner: Any = None,
    baseline_learner: Any = None,
    splits: int = 1000,
    seed: int = 1,
    intercept: bool = False,
    alternative: str = "two-sided",
    rule: str = "adaptive",
    alpha: float = 0.05,
    gamma: float | None = None,
    fraction: float = 0.5,
    sample_kind: str = "Rejection",
    jobs: int | None = None,
    progress: bool | None = None,
) -> AddedBenefitResult:
    """Test whether the learner predicts better than a baseline model. This is not heterogeneity.

    In each split the two models' held-out predictions are stacked in one GLM, and the learner's
    term gets a likelihood-ratio test.

    Parameters
    ----------
    baseline : The baseline model's covariates, beside treatment; by default all the learner's.
    baseline_learner : Any estimator, in place of the baseline GLM.
    intercept : Whether the stack has an intercept. The paper's has none.
    alternative : "greater" counts only a positive weight on the learner. The paper's is two-sided.

    The other options are those of `crossover_test`.
    """
    splitting = Splitting(trial, splits, seed, fraction, sample_kind, jobs, progress)
    chosen, trials = Rule(rule, alpha, gamma), splitting.trials
    added_benefit = AddedBenefit(
        trials,
        Learner(trials, learner),
        chosen,
        baseline=baseline,
        baseline_learner=baseline_learner,
        intercept=intercept,
        alternative=alternative,
    )
    (result,) = splitting.run([added_benefit])
    return cast(AddedBenefitResult, result)
