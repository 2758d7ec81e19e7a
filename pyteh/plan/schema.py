"""The keys of a plan, with their types and defaults. docs/plan.md explains each."""

import hashlib
import json
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pyteh.methods.reference.options import TILTS
from pyteh.methods.screening import BOOSTER_OPTIONS
from pyteh.plan.learner_tables import AnyLearner, Interactions, RandomForest
from pyteh.plan.tables import AS_LIST, Count, Fraction, Label, Labels, Names, Table
from pyteh.rng.stream import LARGEST_SEED

FORMAT = 1


class File(Table):
    """Every key but `path` is an option of `read_table`."""

    path: str
    sheet: str | int | None = None
    table: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: Count | None = None
    last_row: Count | None = None
    catalog: str | None = None
    missing_codes: dict[str, Labels] | Annotated[tuple[Label, ...], AS_LIST] = ()
    verbatim: Names = ()


FileOrPath = Annotated[
    File, BeforeValidator(lambda given: {"path": given} if isinstance(given, str) else given)
]


class Data(File):
    path: str | None = None  # type: ignore[assignment]
    select: dict[str, Labels] = Field(default_factory=dict)


class Outcome(Table):
    column: str = Field(serialization_alias="outcome")
    type: Literal["binary", "continuous", "survival"] = Field(
        default="binary", serialization_alias="outcome_type"
    )
    event: Label | None = None
    better: Literal["lower", "higher"]
    time: str | None = None
    horizon: float | None = Field(default=None, gt=0)


class Treatment(Table):
    column: str = Field(serialization_alias="treatment")
    standard: Label
    experimental: Label | None = None
    other_arms: Annotated[tuple[Label, ...], AS_LIST] = ()


class Covariates(Table):
    candidates: Names
    adjust: Names = ()
    factors: Names = ()
    log: Names = ()
    log1p: Names = ()


class Missing(Table):
    covariates: Literal["median", "mice", "drop"] | None = Field(
        default=None, serialization_alias="missing"
    )
    imputations: Count = 50
    outcome: Literal["drop"] | None = Field(default=None, serialization_alias="missing_outcome")


class Design(Table):
    cluster: str | None = None
    strata: Names = ()


class Splits(Table):
    count: Count = Field(default=1000, serialization_alias="splits")
    fraction: Fraction = 0.5
    sample_kind: Literal["Rejection", "Rounding"] = "Rejection"


class SplitTest(Table):
    rule: str = "adaptive"
    gamma: float | None = None
    learner: AnyLearner | None = None


class Crossover(SplitTest):
    test: str | None = None
    direction: Literal["experimental", "both"] = "experimental"


class AddedBenefit(SplitTest):
    baseline: Names | None = None
    baseline_learner: AnyLearner | None = None
    intercept: bool = False
    alternative: Literal["two-sided", "greater"] = "two-sided"


class Heterogeneity(SplitTest):
    rule: str = "exchangeable"
    learner: AnyLearner = Interactions()
    scale: Literal["absolute", "relative"] = "absolute"
    permutations: Count = 199
    rerun_splits: Count = 10
    groups: int = Field(default=4, ge=2)


class Screening(Table):
    """`trees`, `shrinkage` and `folds` are the booster's."""

    method: Literal["none", "glm", "univariate", "lasso", "boosting", "risk_model"] = "boosting"
    components: Literal["none", "variance", "lasso", "glm"] = "none"
    k: int | str = "log_n"
    blinded: bool = True
    main_effects: Literal["selected", "all"] = "selected"
    influence_threshold: Fraction = 0.01
    simulations: int = Field(default=0, ge=0)
    sweep: int = Field(default=10, ge=0)
    impute_with_outcome: bool = False
    trees: Count = BOOSTER_OPTIONS["n_estimators"]
    shrinkage: float = Field(default=BOOSTER_OPTIONS["learning_rate"], gt=0, le=1)
    folds: int = Field(default=BOOSTER_OPTIONS["cv_folds"], ge=0)


class ReferenceClasses(Table):
    risk: Names | None = None
    score: str | None = None
    external: FileOrPath | None = None
    random: Annotated[tuple[str | Names, ...], AS_LIST] = ()
    folds: Count | None = None
    target: FileOrPath | None = None
    target_groups: Count = 20
    effect: str | None = None
    bandwidth: float = 0.1
    groups: Count = 5
    points: Count = 101
    tilts: Annotated[tuple[float, ...], AS_LIST] = TILTS
    band: bool = True
    test: bool = True
    replicates: Count = 10_000


class Explore(Table):
    learner: AnyLearner | None = None
    patient_table: bool = False


class Power(Table):
    """The simulation of `pyteh power`. It changes no analysis."""

    modifiers: Names | None = None
    threshold: Fraction | None = None
    interaction: float = 0.5
    effect: float = 0.0
    risk: Fraction | None = None
    prognosis: dict[str, float] | None = None
    cluster_sd: float = Field(default=0.5, ge=0)


SPLIT_TESTS = ("crossover", "added_benefit", "heterogeneity")
METHODS = (*SPLIT_TESTS, "screening", "reference_classes", "explore")


class Plan(Table):
    format: int = FORMAT
    title: str = "Treatment effect heterogeneity"
    seed: int = Field(default=1, ge=-LARGEST_SEED, le=LARGEST_SEED)
    alpha: Fraction = 0.05
    data: Data = Data()
    outcome: Outcome
    treatment: Treatment
    covariates: Covariates
    missing: Missing = Missing()
    design: Design = Design()
    splits: Splits = Splits()
    learner: AnyLearner = RandomForest()
    crossover: Crossover | None = None
    added_benefit: AddedBenefit | None = None
    heterogeneity: Heterogeneity | None = None
    screening: Screening | None = None
    reference_classes: ReferenceClasses | None = None
    explore: Explore | None = None
    power: Power | None = None

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if all(getattr(self, name) is None for name in METHODS):
            tables = ", ".join(f"[{name}]" for name in METHODS)
            raise ValueError(f"asks for no analysis. Add at least one of the tables {tables}.")
        return self

    @property
    def tests_something(self) -> bool:
        return any(getattr(self, name) for name in METHODS if name != "explore")

    def to_dict(self) -> dict[str, Any]:
        """Every setting in force. `pyteh.run` takes this as a plan."""
        return self.model_dump(mode="json", exclude_none=True)

    def sha256(self) -> str:
        return sha256_of(self.to_dict())


def sha256_of(settings: dict[str, Any]) -> str:
    canonical = json.dumps(settings, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()
