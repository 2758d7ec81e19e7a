"""Tests of treatment effect heterogeneity in randomised trials.

The public names load on first use, so `import pyteh` is quick and starts neither R nor matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyteh.errors import InputError as InputError
    from pyteh.methods.added_benefit import added_benefit_test as added_benefit_test
    from pyteh.methods.crossover import crossover_test as crossover_test
    from pyteh.methods.exploration import explore as explore
    from pyteh.methods.heterogeneity import heterogeneity_test as heterogeneity_test
    from pyteh.methods.reference import reference_classes as reference_classes
    from pyteh.methods.screening import screening_test as screening_test
    from pyteh.plan.locks import lock as lock
    from pyteh.plan.power import power as power
    from pyteh.plan.runner import run as run
    from pyteh.readers import read_table as read_table
    from pyteh.report.folder import save as save
    from pyteh.report.stored import load as load
    from pyteh.stats.aggregation import aggregate as aggregate
    from pyteh.trial import Trial as Trial

__version__ = "0.1.0"

_HOMES = {
    "InputError": "pyteh.errors",
    "Trial": "pyteh.trial",
    "added_benefit_test": "pyteh.methods.added_benefit",
    "aggregate": "pyteh.stats.aggregation",
    "crossover_test": "pyteh.methods.crossover",
    "heterogeneity_test": "pyteh.methods.heterogeneity",
    "explore": "pyteh.methods.exploration",
    "load": "pyteh.report.stored",
    "lock": "pyteh.plan.locks",
    "power": "pyteh.plan.power",
    "read_table": "pyteh.readers",
    "reference_classes": "pyteh.methods.reference",
    "run": "pyteh.plan.runner",
    "save": "pyteh.report.folder",
    "screening_test": "pyteh.methods.screening",
}
_SUBPACKAGES = ("crosscheck", "impute", "learners", "migrate", "rng", "simulate")

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in _SUBPACKAGES:
        return import_module(f"pyteh.{name}")
    raise AttributeError(f"module 'pyteh' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBPACKAGES, "__version__"])
