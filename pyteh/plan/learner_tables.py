"""The learners that a plan can name, with their keys."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, JsonValue, Tag

from pyteh.plan.tables import Count, Table


class LearnerTable(Table):
    name: str


class RandomForest(LearnerTable):
    name: Literal["random_forest"] = "random_forest"
    trees: Count = Field(default=500, serialization_alias="n_estimators")
    mtry: Count | None = Field(default=None, serialization_alias="max_features")
    node_size: Count | None = None


class EffectForest(LearnerTable):
    name: Literal["forest_by_arm", "residual_forest"]
    trees: Count = Field(default=500, serialization_alias="n_estimators")
    mtry: Count | None = Field(default=None, serialization_alias="max_features")
    node_size: Count | None = None


class GLM(LearnerTable):
    name: Literal["glm"]
    interactions: bool = True


class Interactions(LearnerTable):
    name: Literal["interactions"] = "interactions"


class Boosting(LearnerTable):
    """Stumps cannot see an interaction with treatment, so the default here is deeper than gbm's."""

    name: Literal["boosting"]
    trees: Count = Field(default=100, serialization_alias="n_estimators")
    shrinkage: float = Field(default=0.1, gt=0, le=1, serialization_alias="learning_rate")
    depth: Count = Field(default=3, serialization_alias="interaction_depth")
    bag_fraction: float = Field(default=0.5, gt=0, le=1)
    node_size: Count = Field(default=10, serialization_alias="min_node_size")
    folds: int = Field(default=0, ge=0, serialization_alias="cv_folds")


class Lasso(LearnerTable):
    name: Literal["lasso"]
    penalty: float | str = "lambda.min"
    l1_ratio: float = Field(default=1.0, ge=0, le=1)
    interactions: bool = True
    penalise_main_effects: bool = True
    folds: int = Field(default=10, ge=3, serialization_alias="cv_folds")


class ScikitLearn(LearnerTable):
    name: Literal["sklearn"]
    estimator: str
    options: dict[str, JsonValue] = Field(default_factory=dict)


def _learner_name(given: Any) -> Any:
    if isinstance(given, dict):
        return str(given.get("name", "random_forest"))
    return getattr(given, "name", "random_forest")


def _named(given: Any) -> Any:
    return {"name": given} if isinstance(given, str) else given


AnyLearner = Annotated[
    Annotated[RandomForest, Tag("random_forest")]
    | Annotated[EffectForest, Tag("forest_by_arm")]
    | Annotated[EffectForest, Tag("residual_forest")]
    | Annotated[Interactions, Tag("interactions")]
    | Annotated[GLM, Tag("glm")]
    | Annotated[Boosting, Tag("boosting")]
    | Annotated[Lasso, Tag("lasso")]
    | Annotated[ScikitLearn, Tag("sklearn")],
    Discriminator(_learner_name),
    BeforeValidator(_named),
]
