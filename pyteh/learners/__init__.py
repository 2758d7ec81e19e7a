"""scikit-learn estimators that give R's numbers. They know nothing of trials."""

from pyteh.learners.boosting import (
    GradientBoostingClassifier,
    GradientBoostingCox,
    GradientBoostingRegressor,
)
from pyteh.learners.effect_forests import ForestByArm, ResidualForest
from pyteh.learners.forest.estimators import RandomForestClassifier, RandomForestRegressor
from pyteh.learners.glm import GLMClassifier, GLMCox, GLMRegressor
from pyteh.learners.interactions import InteractionClassifier, InteractionCox, InteractionRegressor
from pyteh.learners.lasso import LassoClassifier, LassoCox, LassoRegressor

__all__ = [
    "ForestByArm",
    "GLMClassifier",
    "GLMCox",
    "GLMRegressor",
    "GradientBoostingClassifier",
    "GradientBoostingCox",
    "GradientBoostingRegressor",
    "InteractionClassifier",
    "InteractionCox",
    "InteractionRegressor",
    "LassoClassifier",
    "LassoCox",
    "LassoRegressor",
    "RandomForestClassifier",
    "RandomForestRegressor",
    "ResidualForest",
]
