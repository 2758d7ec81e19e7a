"""The learners that a plan uses, their R code, and how closely the two languages can agree."""

from enum import Enum, auto
from typing import NamedTuple

from pyteh.crosscheck.r_text import Code, call
from pyteh.plan import learner_tables as tables
from pyteh.plan.preparation import Methods
from pyteh.plan.schema import SPLIT_TESTS

FAMILY = Code("trial$outcome$family")


class Agreement(Enum):
    EXACT = auto()  # up to rounding
    SOLVER = auto()  # up to the solvers' stopping rules
    DISTRIBUTION = auto()
    NONE = auto()  # R has no such learner


class Fitter(NamedTuple):
    name: str  # in the R script
    table: tables.LearnerTable
    columns: tuple[str, ...]
    suffix: str  # of the estimator's class

    @property
    def _regression_forest(self) -> bool:
        plain = isinstance(self.table, tables.RandomForest) and self.suffix != "Classifier"
        return plain or isinstance(self.table, tables.EffectForest)

    @property
    def agreement(self) -> Agreement:
        if self._regression_forest:
            return Agreement.DISTRIBUTION
        inexact = {"lasso": Agreement.SOLVER, "sklearn": Agreement.NONE}
        return inexact.get(self.table.name, Agreement.EXACT)

    def code(self, **further: object) -> Code:
        options = self.table.model_dump(exclude={"name"}) | further
        if isinstance(self.table, tables.RandomForest):
            kind = "regression" if self._regression_forest else "classification"
            return call(f"{kind}_forest", **options)
        if isinstance(self.table, tables.EffectForest):
            return call(self.table.name, **options)
        family = Code("least_squares") if self.suffix == "Regressor" else FAMILY
        return call(f"{self.table.name.removesuffix('s')}_learner", family, **options)


def find_fitters(methods: Methods) -> dict[str, Fitter]:
    """By use: a table of the plan, or "baseline". Uses that share a learner share one Fitter."""
    plan, trial = methods.plan, methods.trial
    wanted = {
        use: (table.learner or plan.learner, trial.covariate_names, methods.suffix_for(use))
        for use in (*SPLIT_TESTS, "explore")
        if (table := getattr(plan, use))
    }
    if added := plan.added_benefit:
        baseline = added.baseline_learner or tables.GLM(name="glm", interactions=False)
        wanted["baseline"] = (baseline, tuple(added.baseline or ()), methods.suffix_for("baseline"))
    fitters: dict[str, Fitter] = {}
    for use, settings in wanted.items():
        earlier = (fitter for fitter in fitters.values() if fitter[1:] == settings)
        fitters[use] = next(earlier, Fitter(f"{use}_learner", *settings))
    return fitters
