"""The crossover test: would anyone do better on the experimental arm?"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, cast

import numpy as np

from pyteh.columns import design
from pyteh.errors import ImpossibleFitError, InputError, check_choice
from pyteh.methods.learner import Learner, Prediction
from pyteh.methods.result import Reading, format_p
from pyteh.methods.splitting import (
    Request,
    SplitOutcome,
    SplitRecord,
    SplitTestResult,
    check_trial,
    run_split_tests,
)
from pyteh.stats.aggregation import Rule
from pyteh.stats.glm import with_intercept
from pyteh.stats.two_sample import TwoSampleTest
from pyteh.trial import Trial

DIRECTIONS = ("experimental", "both")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossoverResult(SplitTestResult):
    """`prevalence` is the mean share of patients predicted to do better on the experimental arm."""

    name: ClassVar[str] = "crossover"
    title: ClassVar[str] = "Crossover test"

    test: str
    direction: str
    prevalence: float
    standard: str
    experimental: str

    def p_value_series(self) -> dict[str, np.ndarray]:
        series = {f"Better on {self.experimental}": self.split_p_values}
        if self.direction == "both":
            series[f"Better on {self.standard}"] = self._record.column("reverse_crossover_p")
        return series

    def _details(self) -> dict[str, Any]:
        return {
            "two_sample_test": self.test,
            "direction": self.direction,
            "prevalence": self.prevalence,
        }


class Crossover:
    """The crossover test's part in the split loop."""

    def __init__(
        self,
        trial: Trial,
        learner: Learner,
        rule: Rule,
        *,
        test: str | TwoSampleTest | None = None,
        direction: str = "experimental",
    ) -> None:
        known = trial.outcome_type.tests
        test = next(iter(known)) if test is None else test
        if not callable(test):
            check_choice("test", test, [*known, "adjusted"])
        check_choice("direction", direction, DIRECTIONS)
        if test == "adjusted" and not trial.adjust:
            raise InputError(
                "test is 'adjusted', but the trial names nothing to adjust for. "
                "List covariates under `adjust`, or choose another test."
            )
        self.trial, self.rule, self.test, self.direction = trial, rule, test, direction
        self.requests: tuple[Request, ...] = (Request(learner),)
        self._adjustment = with_intercept(design(trial.covariates(trial.adjust)).matrix)
        # A column's prefix, and the sign of an effect that favours the arm under test.
        self._ways = {"": trial.benefit_sign}
        if direction == "both":
            self._ways["reverse_"] = -trial.benefit_sign

    @property
    def untested(self) -> Mapping[str, float]:
        blank = {"subgroup_size": 0, "crossover_p": 1.0}
        return {prefix + name: value for prefix in self._ways for name, value in blank.items()}

    def evaluate(self, in_half_a: np.ndarray, *held_out: Prediction) -> SplitOutcome:
        # The exchangeable rule has no slack for the correlation between the halves, each of which
        # trained the other's learner. So it tests them apart, with Bonferroni's correction.
        parts = [in_half_a, ~in_half_a] if self.rule.name == "exchangeable" else [np.True_]
        columns: dict[str, float] = {}
        untestable = None
        for prefix, sign in self._ways.items():
            subgroup = sign * held_out[0].effect > 0
            p_values, reasons = [], []
            for part in parts:
                try:
                    p_values.append(len(parts) * self._compare_arms(subgroup & part, sign))
                except ImpossibleFitError as error:
                    reasons.append(str(error))
            if not p_values:
                untestable = untestable or reasons[0]
            columns[f"{prefix}subgroup_size"] = int(subgroup.sum())
            columns[f"{prefix}crossover_p"] = min([1.0, *p_values])
        return SplitOutcome(columns, untestable)

    def _compare_arms(self, subgroup: np.ndarray, sign: int) -> float:
        """The one-sided p-value for an effect of this sign."""
        y, treated = self.trial.y[subgroup], self.trial.treated[subgroup]
        if not len(y):
            raise ImpossibleFitError("the subgroup is empty")
        if treated.all() or not treated.any():
            raise ImpossibleFitError("the subgroup holds one arm only")
        if self.test == "adjusted":
            family = self.trial.outcome_type.family
            adjusted = family.score_test(self._adjustment[subgroup], y, sign * treated)
            if adjusted is None:
                raise ImpossibleFitError("the adjustment leaves nothing to compare in the subgroup")
            return adjusted
        test = self.test if callable(self.test) else self.trial.outcome_type.tests[self.test]
        answer = test(y[treated], y[~treated], alternative="greater" if sign > 0 else "less")
        p_value = getattr(answer, "pvalue", answer)
        if (
            isinstance(p_value, bool)
            or not isinstance(p_value, Real)
            or not 0 <= float(p_value) <= 1
        ):
            raise InputError(
                f"The test {self._test_name} returned {p_value!r}, which is not a p-value. "
                "It should return 1 for a subgroup that it cannot test."
            )
        return float(p_value)

    @property
    def _test_name(self) -> str:
        return getattr(self.test, "__name__", str(self.test))

    def conclude(self, record: SplitRecord) -> CrossoverResult:
        p_value = max(self.rule(record.column(f"{prefix}crossover_p")) for prefix in self._ways)
        return CrossoverResult(
            p_value=p_value,
            alpha=self.rule.alpha,
            rule=self.rule,
            learner=str(self.requests[0].learner),
            test=self._test_name,
            direction=self.direction,
            prevalence=float(record.column("subgroup_size").mean() / self.trial.n),
            standard=self.trial.standard,
            experimental=self.trial.experimental,
            reading=self._reading(p_value),
            warnings=record.warnings,
            _record=record,
        )

    def _reading(self, p_value: float) -> Reading:
        standard, experimental = self.trial.standard, self.trial.experimental
        evidence = "There is evidence" if p_value <= self.rule.alpha else "There is no evidence"
        limits = (
            "It does not say who those patients are. A large p-value does not show that there are "
            "none: the test is cautious, and can miss a real subgroup."
        )
        if self.direction == "both":
            claim = f"some patients do better on {experimental} and others on {standard}"
            return Reading(
                question="Does the better treatment differ between patients?",
                finding=f"{evidence} that {claim} ({format_p(p_value)}).",
                shows=f"A small p-value means that {claim}: the effect changes sign.",
                does_not_show=limits,
            )
        finding = f"{evidence} that any patients do better on {experimental} ({format_p(p_value)})."
        if p_value <= self.rule.alpha:
            finding = finding.replace("that any patients", "that some patients", 1)
        if self.trial.benefit_sign * self.trial.effect().value > 0:
            finding += (
                f" The overall effect favours {experimental}, and this test also rejects when that "
                'arm is better for everyone. Evidence of a change of sign needs direction = "both".'
            )
        return Reading(
            question=f"Would anyone do better on {experimental} than on {standard}?",
            finding=finding,
            shows=(
                f"A small p-value means that patients picked for {experimental}, by a model that "
                "never saw their outcomes, did do better on it."
            ),
            does_not_show=f"{limits} It does not show that the effect varies between patients.",
        )


def crossover_test(
    trial: Trial,
    *,
    learner: Any = None,
    splits: int = 1000,
    seed: int = 1,
    test: str | TwoSampleTest | None = None,
    direction: str = "experimental",
    rule: str = "adaptive",
    alpha: float = 0.05,
    gamma: float | None = None,
    sample_kind: str = "Rejection",
    jobs: int | None = None,
    progress: bool | None = None,
) -> CrossoverResult:
    """Test the null that nobody does better on the experimental arm.

    In each split the subgroup is everyone whose held-out prediction is strictly better on the
    experimental arm, and the arms are compared inside it.

    Parameters
    ----------
    learner : Any scikit-learn estimator; by default R's random forest.
    splits, seed : The number of random splits, and the seed from which all follow.
    test : "fisher" (the default), "z", "welch", "wilcoxon", "adjusted" for the trial's `adjust`
        columns, or a function `test(experimental, standard, alternative=...)` in scipy's style.
    direction : "both" also tests the reverse and reports the larger p-value.
    rule, alpha, gamma : See `aggregate`.
    sample_kind : "Rounding" draws the halves as R did before 3.6.
    jobs : The number of workers; all cores by default. It never changes the result.
    progress : Whether to show a progress bar; by default only in a terminal.
    """
    check_trial(trial)
    crossover = Crossover(
        trial, Learner(trial, learner), Rule(rule, alpha, gamma), test=test, direction=direction
    )
    (result,) = run_split_tests(
        trial,
        [crossover],
        splits=splits,
        seed=seed,
        sample_kind=sample_kind,
        jobs=jobs,
        progress=progress,
    )
    return cast(CrossoverResult, result)
