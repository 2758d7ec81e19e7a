"""Screen the candidates by their main effects, then test interactions (Wu and Holmes 2019)."""

from pyteh.methods.screening.analysis import check_screening, screening_test
from pyteh.methods.screening.result import ScreeningResult
from pyteh.methods.screening.settings import BOOSTER_OPTIONS, COMPONENTS, LASSO_OPTIONS, METHODS

__all__ = [
    "BOOSTER_OPTIONS",
    "COMPONENTS",
    "LASSO_OPTIONS",
    "METHODS",
    "ScreeningResult",
    "check_screening",
    "screening_test",
]
