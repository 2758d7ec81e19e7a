"""The one table that maps a plan's learner and an engine to a class."""

from importlib import import_module
from typing import Any

from pyteh.errors import InputError, suggestion
from pyteh.plan.learner_tables import LearnerTable, ScikitLearn

ENGINES = ("native", "r")

# A class's name, in which {} stands for "Classifier", "Regressor" or "Cox", and its R package.
# What has no package runs natively in both engines, so that their tables agree to the last digit.
_CLASSES = {
    "random_forest": ("RandomForest{}", "randomForest"),
    "forest_by_arm": ("ForestByArm", "randomForest"),
    "residual_forest": ("ResidualForest", "randomForest"),
    "boosting": ("GradientBoosting{}", "gbm"),
    "lasso": ("Lasso{}", "glmnet"),
    "glm": ("GLM{}", None),
    "interactions": ("Interaction{}", None),
}


def _scikit_learn(table: ScikitLearn) -> Any:
    """Only scikit-learn's own estimators can be named: a plan holds data, never code."""
    from sklearn.utils import all_estimators

    known = dict(all_estimators(["classifier", "regressor"]))
    if table.estimator not in known:
        raise InputError(
            f"scikit-learn has no classifier or regressor {table.estimator!r}."
            f"{suggestion(table.estimator, known)} Give a class name, such as 'ExtraTreesClassifier'."
        )
    try:
        estimator = known[table.estimator](**table.options)
        estimator._validate_params()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The learner's `options` do not suit {table.estimator}: {error}"
        ) from None
    return estimator


def estimator_class(name: str, engine: str, suffix: str) -> Any:
    pattern, package = _CLASSES[name]
    module = import_module("r_bridge" if engine == "r" and package else "pyteh.learners")
    # The forest for survival is a regression forest, fitted to pseudo-values.
    return getattr(module, pattern.format(suffix).replace("ForestCox", "ForestRegressor"))


def make_estimator(table: LearnerTable, engine: str, suffix: str, covariates: int) -> Any:
    if isinstance(table, ScikitLearn):
        return _scikit_learn(table)
    options = table.arguments("name")
    if not options.pop("penalise_main_effects", True):
        options["penalty_factors"] = [0.0] * (covariates + 1)
    return estimator_class(table.name, engine, suffix)(**options)


def make_imputer(engine: str) -> Any:
    return import_module("r_bridge" if engine == "r" else "pyteh.impute").ChainedImputer()


def engine_versions(engine: str) -> dict[str, str]:
    """The versions of R and its packages, after checking that R can run; empty if it is not used."""
    if engine == "native":
        return {}
    from r_bridge import installation

    installation.require()
    return dict(installation.find().versions)
