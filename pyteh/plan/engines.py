"""The one table that maps a plan's learner and an engine to a class."""

from pkgutil import resolve_name
from typing import Any

from sklearn.utils import all_estimators

from pyteh.errors import InputError, suggestion
from pyteh.plan.schema import LearnerTable, ScikitLearn

ENGINES = ("native", "r")

# Both engines share pyteh's GLM, so that their tables agree to the last digit.
_CLASSES = {
    ("random_forest", "native"): "pyteh.learners:RandomForestClassifier",
    ("random_forest", "r"): "r_bridge:RandomForestClassifier",
    ("glm", "native"): "pyteh.learners:GLMClassifier",
    ("glm", "r"): "pyteh.learners:GLMClassifier",
}


def _scikit_learn(table: ScikitLearn) -> Any:
    """Only scikit-learn's own estimators can be named: a plan holds data, never code."""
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


def make_estimator(table: LearnerTable, engine: str) -> Any:
    if isinstance(table, ScikitLearn):
        return _scikit_learn(table)
    return resolve_name(_CLASSES[table.name, engine])(**table.parameters())


def engine_versions(engine: str) -> dict[str, str]:
    """The versions of R and its packages, after checking that R can run; empty if it is not used."""
    if engine == "native":
        return {}
    from r_bridge import installation

    installation.require()
    return dict(installation.find().versions)
