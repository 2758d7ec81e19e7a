"""The keys of a plan, with their types and defaults. docs/plan.md explains each."""

import hashlib
import json
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    JsonValue,
    Tag,
    model_validator,
)

from pyteh.errors import listing, suggestion
from pyteh.rng.stream import LARGEST_SEED

FORMAT = 1


def _label(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value  # a numpy scalar from the data
    if not isinstance(value, str | int | float):
        raise ValueError(f"is {value!r}, but must be a label: text, a number, true or false.")
    return value


def _as_tuple(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise ValueError(f"is {value!r}, but must be a list in square brackets.")
    return tuple(value)


Label = Annotated[str | bool | int | float, BeforeValidator(_label)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_tuple)]
Count = Annotated[int, Field(ge=1)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                allowed = listing(cls.model_fields, 30) or "none"
                raise ValueError(
                    f"has the unknown key {key!r}.{suggestion(key, cls.model_fields)} "
                    f"Its keys are: {allowed}."
                )
        return given


class Data(Table):
    path: str


class Outcome(Table):
    column: str
    type: Literal["binary"] = "binary"
    event: Label | None = None
    better: Literal["lower", "higher"]


class Treatment(Table):
    column: str
    standard: Label
    experimental: Label | None = None
    other_arms: Annotated[tuple[Label, ...], BeforeValidator(_as_tuple)] = ()


class Covariates(Table):
    candidates: Names
    adjust: Names = ()
    factors: Names = ()


class Missing(Table):
    covariates: Literal["median", "drop"] | None = None
    outcome: Literal["drop"] | None = None


class Splits(Table):
    count: Count = 1000
    sample_kind: Literal["Rejection", "Rounding"] = "Rejection"


class LearnerTable(Table):
    """Each key's `serialization_alias` is the estimator's name for it."""

    name: str

    def parameters(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, exclude={"name"})


class RandomForest(LearnerTable):
    name: Literal["random_forest"] = "random_forest"
    trees: Count = Field(500, serialization_alias="n_estimators")
    mtry: Count | None = Field(None, serialization_alias="max_features")
    node_size: Count = 1


class GLM(LearnerTable):
    name: Literal["glm"]
    interactions: bool = True


class ScikitLearn(LearnerTable):
    name: Literal["sklearn"]
    estimator: str
    options: dict[str, JsonValue] = Field(default_factory=dict)


def _learner_name(given: Any) -> Any:
    if isinstance(given, dict):
        return str(given.get("name", "random_forest"))
    return getattr(given, "name", "random_forest")


AnyLearner = Annotated[
    Annotated[RandomForest, Tag("random_forest")]
    | Annotated[GLM, Tag("glm")]
    | Annotated[ScikitLearn, Tag("sklearn")],
    Discriminator(_learner_name),
]


class SplitTest(Table):
    rule: str = "adaptive"
    gamma: float | None = None


class Crossover(SplitTest):
    test: str | None = None
    direction: Literal["experimental", "both"] = "experimental"


class AddedBenefit(SplitTest):
    baseline: Names | None = None
    baseline_learner: AnyLearner | None = None
    intercept: bool = False
    alternative: Literal["two-sided", "greater"] = "two-sided"


class Explore(Table):
    pass


METHODS = ("crossover", "added_benefit", "explore")


class Plan(Table):
    format: int = FORMAT
    title: str = "Treatment effect heterogeneity"
    seed: int = Field(1, ge=-LARGEST_SEED, le=LARGEST_SEED)
    alpha: float = Field(0.05, gt=0, lt=1)
    data: Data | None = None
    outcome: Outcome
    treatment: Treatment
    covariates: Covariates
    missing: Missing = Missing()
    splits: Splits = Splits()
    learner: AnyLearner = RandomForest.model_validate({})
    crossover: Crossover | None = None
    added_benefit: AddedBenefit | None = None
    explore: Explore | None = None

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if all(getattr(self, name) is None for name in METHODS):
            tables = ", ".join(f"[{name}]" for name in METHODS)
            raise ValueError(f"asks for no analysis. Add at least one of the tables {tables}.")
        return self

    def to_dict(self) -> dict[str, Any]:
        """Every setting in force. `pyteh.run` takes this as a plan."""
        return self.model_dump(mode="json", exclude_none=True)

    def sha256(self) -> str:
        canonical = json.dumps(self.to_dict(), sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(canonical.encode()).hexdigest()
