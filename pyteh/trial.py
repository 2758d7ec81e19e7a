"""A trial's checked outcome, arms and covariates: the one input of every method."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyteh.coding import read_arms, read_events
from pyteh.columns import as_covariate, first_row, is_factor, label_text, pick
from pyteh.errors import InputError, check_choice, listing
from pyteh.impute import impute_median
from pyteh.stats.outcomes import OUTCOME_TYPES, Estimate


class Exclusion(NamedTuple):
    reason: str
    rows: tuple[int, ...]  # counted from 1, without the header


def column_names(option: str, names: Iterable[str]) -> tuple[str, ...]:
    """Check an option that lists columns."""
    if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable):
        raise InputError(f"{option} is {names!r}, but must be a list of column names, in order.")
    names = tuple(names)
    for name, times in Counter(names).items():
        if not isinstance(name, str):
            raise InputError(f"{option} holds {name!r}. Give the column a name that is text.")
        if times > 1:
            raise InputError(f"{option} names column {name!r} {times} times. Name it once.")
    return names


def _read_only(values: pd.Series, dtype: type) -> np.ndarray:
    array: np.ndarray = np.array(values, dtype=dtype)
    array.setflags(write=False)
    return array


class Trial:
    """Two arms of a randomised trial. Rows count by position; the frame's index is ignored.

    Parameters
    ----------
    data : One row a patient.
    outcome, treatment : The columns of the outcome and the randomised arm.
    standard : The label of the standard of care.
    candidates : Baseline covariates that may change the effect of treatment.
    better : "lower" or "higher": the good direction of the outcome, or of the event's risk.
    experimental : The label of the other arm; needed only if there are more than two.
    other_arms : Labels of arms to leave out that would otherwise be taken for misspellings.
    adjust : Baseline covariates to adjust for, such as the site.
    factors : Covariates whose numbers are codes for categories.
    outcome_type : "binary".
    event : The outcome's label for the event; needed unless the column holds 0 and 1.
    missing : "median" or "drop"; needed once a covariate has a missing value.
    missing_outcome : "drop"; needed once an outcome is missing.

    Attributes
    ----------
    y : The outcomes of the analysed patients, in file order; 1 for an event.
    treated : Whether each of them is in the experimental arm.
    exclusions : The rows left out, with the reason.
    warnings : All that was left out or filled in, in words.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        *,
        outcome: str,
        treatment: str,
        standard: Any,
        candidates: Sequence[str],
        better: str,
        experimental: Any = None,
        other_arms: Sequence[Any] = (),
        adjust: Sequence[str] = (),
        factors: Sequence[str] = (),
        outcome_type: str = "binary",
        event: Any = None,
        missing: str | None = None,
        missing_outcome: str | None = None,
    ) -> None:
        if not isinstance(data, pd.DataFrame):
            raise InputError(
                f"data is a {type(data).__name__}, but must be a pandas data frame. "
                "pyteh.read_table reads one from a file."
            )
        if data.empty:
            raise InputError("The data have no rows. Give one row for each patient.")
        check_choice("better", better, ("lower", "higher"))
        check_choice("outcome_type", outcome_type, OUTCOME_TYPES)
        if missing is not None:
            check_choice("missing", missing, ("median", "drop"))
        if missing_outcome is not None:
            check_choice("missing_outcome", missing_outcome, ("drop",))
        self.outcome, self.treatment, self.better, self.missing = (
            outcome,
            treatment,
            better,
            missing,
        )
        self.outcome_type = OUTCOME_TYPES[outcome_type]
        self.candidates = column_names("candidates", candidates)
        self.adjust = column_names("adjust", adjust)
        self.factors = column_names("factors", factors)
        self.exclusions: tuple[Exclusion, ...] = ()
        self.warnings: tuple[str, ...] = ()
        self._data = data.reset_index(drop=True)
        self._check_roles()

        arms = read_arms(self._column(treatment), standard, experimental, other_arms)
        self.standard, self.experimental = map(label_text, arms)
        self._leave_out(~self._column(treatment).isin(arms), "in another arm")
        self._leave_out_missing(missing_outcome)
        self.treated = _read_only(self._column(treatment) == arms.experimental, bool)
        self._check_arm_sizes()
        events, label = read_events(self._column(outcome), event)
        self.y, self.event = _read_only(events, float), label_text(label)
        self._covariates = self._typed(self.covariate_names)
        self._check_variation()
        self._check_missing_rule()

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return self.candidates + self.adjust

    @property
    def benefit_sign(self) -> int:
        """Times an effect, this is positive where the experimental arm is the better one."""
        return 1 if self.better == "higher" else -1

    def covariates(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Complete baseline columns: the candidates and then `adjust`, or any others by name."""
        names = self.covariate_names if names is None else names
        further = self._typed([name for name in names if name not in self.covariate_names])
        for name, column in further.items():
            # Dropping more rows for one method's sake would change every other method's result.
            if column.isna().any() and self.missing != "median":
                raise InputError(
                    f"Column {name!r} is missing in {column.isna().sum()} rows (first in data row "
                    f"{first_row(column.isna())}). Impute by the median, or list the column under "
                    "`candidates` or `adjust` with a rule for missing values."
                )
        frame = pd.concat([self._covariates, further], axis=1)[list(names)]
        return impute_median(frame).reset_index(drop=True)

    def missing_note(self, names: Sequence[str]) -> tuple[str, ...]:
        """What was filled in among these columns, as a warning; empty if nothing was."""
        gaps = self._gaps(names)
        return (f"Missing values were filled in by the median: {gaps}.",) if gaps else ()

    def counts(self) -> pd.DataFrame:
        """A row an arm, with its patients and a summary of their outcomes."""
        arms = (
            ("standard", self.standard, ~self.treated),
            ("experimental", self.experimental, self.treated),
        )
        return pd.DataFrame(
            {"role": role, "arm": arm, "patients": int(rows.sum())}
            | self.outcome_type.describe_arm(self.y[rows])
            for role, arm, rows in arms
        )

    def effect(self, alpha: float = 0.05) -> Estimate:
        """The overall effect, experimental minus standard, with its 1 − α confidence interval."""
        return self.outcome_type.effect(self.y[self.treated], self.y[~self.treated], alpha)

    def __repr__(self) -> str:
        return (
            f"Trial({self.n} patients, {self.experimental!r} against {self.standard!r}, "
            f"outcome {self.outcome!r}, {len(self.candidates)} candidates)"
        )

    def _column(self, name: str) -> pd.Series:
        roles = {self.outcome: "the outcome", self.treatment: "the treatment"}
        return pick(self._data, name, roles.get(name, "a covariate"))

    def _typed(self, names: Sequence[str]) -> pd.DataFrame:
        self._refuse_outcome_and_treatment(names)
        columns = {n: as_covariate(self._column(n), factor=n in self.factors) for n in names}
        return pd.DataFrame(columns, index=self._data.index)

    def _gaps(self, names: Sequence[str]) -> str:
        counts = {name: self._column(name).isna().sum() for name in names}
        return ", ".join(f"{count} in {name!r}" for name, count in counts.items() if count)

    def _refuse_outcome_and_treatment(self, names: Sequence[str]) -> None:
        for name, role in ((self.outcome, "outcome"), (self.treatment, "treatment")):
            if name in names:
                raise InputError(
                    f"Column {name!r} is the {role}, so it cannot also be a covariate. "
                    "Take it out of the list."
                )

    def _check_roles(self) -> None:
        if not self.candidates:
            raise InputError("candidates is empty. Name at least one baseline covariate.")
        if self.outcome == self.treatment:
            raise InputError(f"Column {self.outcome!r} is both outcome and treatment. Change one.")
        both = [name for name in self.candidates if name in self.adjust]
        if both:
            raise InputError(f"{listing(both)} stands in both candidates and adjust. Choose one.")
        self._refuse_outcome_and_treatment(self.covariate_names)
        for name in (self.outcome, self.treatment, *self.covariate_names, *self.factors):
            self._column(name)

    def _leave_out(self, rows: pd.Series, reason: str) -> None:
        if rows.any():
            self.exclusions += (Exclusion(reason, tuple((rows.index[rows] + 1).tolist())),)
            self.warnings += (f"Left out {rows.sum()} of the patients: {reason}.",)
            self._data = self._data[~rows]

    def _leave_out_missing(self, missing_outcome: str | None) -> None:
        absent = self._column(self.outcome).isna()
        if absent.any() and missing_outcome is None:
            raise InputError(
                f"The outcome {self.outcome!r} is missing in {absent.sum()} rows (first in data row "
                f'{first_row(absent)}). Fill it in, or leave those patients out with outcome = "drop" '
                'under [missing] (in Python, missing_outcome="drop").'
            )
        self._leave_out(absent, "outcome missing")
        if self.missing == "drop" and not self._data.empty:
            incomplete = self._typed(self.covariate_names).isna().any(axis=1)
            self._leave_out(incomplete, f"covariates missing ({self._gaps(self.covariate_names)})")

    def _check_arm_sizes(self) -> None:
        for label, rows in ((self.standard, ~self.treated), (self.experimental, self.treated)):
            if rows.sum() < 2:
                raise InputError(
                    f"Arm {label!r} of column {self.treatment!r} has {rows.sum()} patients to "
                    f"analyse, and needs at least 2. Check the column. {' '.join(self.warnings)}"
                )

    def _check_variation(self) -> None:
        constant = [name for name, column in self._covariates.items() if column.nunique() < 2]
        if set(self.candidates) <= set(constant):
            raise InputError(
                f"Every candidate is constant: {listing(self.candidates)}. "
                "Name covariates that differ between patients."
            )
        if constant:
            self.warnings += (f"Constant, and so of no use to any model: {listing(constant)}.",)
        for name, column in self._covariates.items():
            if not is_factor(column) and self._column(name).map(type).eq(str).any():
                self.warnings += (f"Column {name!r} holds numbers as text; they count as numbers.",)

    def _check_missing_rule(self) -> None:
        gaps = self._gaps(self.covariate_names)
        if gaps and self.missing is None:
            raise InputError(
                f"Covariates have missing values, and there is no rule for them: {gaps}. Set "
                'covariates = "median" or "drop" under [missing] (in Python, missing="median").'
            )
        self.warnings += self.missing_note(self.covariate_names)
