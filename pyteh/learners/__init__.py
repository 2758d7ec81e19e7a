"""scikit-learn estimators that give R's numbers. They know nothing of trials."""

from pyteh.learners.forest.classifier import RandomForestClassifier
from pyteh.learners.glm import GLMClassifier

__all__ = ["GLMClassifier", "RandomForestClassifier"]
