"""Reference classes: the effect of treatment against baseline risk (Watson and Holmes, 2020)."""

from pyteh.methods.reference.analysis import check_reference_classes, reference_classes
from pyteh.methods.reference.result import ReferenceClassesResult

__all__ = ["ReferenceClassesResult", "check_reference_classes", "reference_classes"]
