"""From a plan to a checked trial and its methods, ready to run."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from pyteh.errors import InputError
from pyteh.methods.added_benefit import AddedBenefit
from pyteh.methods.crossover import Crossover
from pyteh.methods.exploration import explore
from pyteh.methods.heterogeneity import Heterogeneity, check_scale
from pyteh.methods.learner import Learner
from pyteh.methods.reference import check_reference_classes, reference_classes
from pyteh.methods.result import Result, TestResult
from pyteh.methods.screening import LASSO_OPTIONS, check_screening, screening_test
from pyteh.methods.splitting import SplitTest, Splitting
from pyteh.plan.engines import estimator_class, make_estimator, make_imputer
from pyteh.plan.learner_tables import LearnerTable
from pyteh.plan.resolving import rule_of
from pyteh.plan.schema import File, Plan, ReferenceClasses, Screening
from pyteh.readers import read_table
from pyteh.trial import Trial

DataSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def _read_file(table: File, folder: Path, path: Path) -> tuple[pd.DataFrame, str]:
    options = table.arguments("path", "select")
    if table.catalog is not None:
        options["catalog"] = folder / table.catalog
    frame = read_table(path, **options)
    with path.open("rb") as file:
        return frame, hashlib.file_digest(file, "sha256").hexdigest()


def _frame_hash(frame: pd.DataFrame) -> str:
    factors = [kind for kind in frame.dtypes if isinstance(kind, pd.CategoricalDtype)]
    text = frame.to_csv(index=False, lineterminator="\n")
    text += "".join(f"{kind.categories.tolist()} {kind.ordered}\n" for kind in factors)
    return hashlib.sha256(text.encode()).hexdigest()


class Inputs(NamedTuple):
    """`hashes` holds the SHA-256 of each file or, for a frame, of its CSV form and its levels."""

    data: pd.DataFrame
    populations: dict[str, pd.DataFrame]  # "external" and "target", for reference classes
    hashes: dict[str, str]
    paths: dict[str, Path]  # of those that came from a file


def read_inputs(plan: Plan, folder: Path, data: DataSource | None) -> Inputs:
    if data is None:
        if plan.data.path is None:
            raise InputError("The plan names no data. Add `path` under [data], or pass --data.")
        data = folder / plan.data.path
    if isinstance(data, pd.DataFrame):
        frame, digest = data, _frame_hash(data)
    elif isinstance(data, str | os.PathLike):
        frame, digest = _read_file(plan.data, folder, Path(data))
    else:
        raise InputError(f"data is a {type(data).__name__}, but must be a data frame or a path.")
    paths = {} if isinstance(data, pd.DataFrame) else {"data": Path(data)}
    inputs = Inputs(frame, {}, {"plan": plan.sha256(), "data": digest}, paths)
    for role in ("external", "target"):
        if table := getattr(plan.reference_classes, role, None):
            paths[role] = folder / table.path
            read = _read_file(table, folder, paths[role])
            inputs.populations[role], inputs.hashes[f"{role} data"] = read
    return inputs


def make_trial(plan: Plan, data: pd.DataFrame, engine: str = "native") -> Trial:
    tables = (plan.outcome, plan.treatment, plan.covariates, plan.missing, plan.design)
    options = {key: value for table in tables for key, value in table.arguments().items()}
    imputer = make_imputer(engine) if plan.missing.covariates == "mice" else None
    return Trial(data, select=plan.data.select, imputer=imputer, **options)


@dataclass(frozen=True)
class Methods:
    """A plan's methods on one trial. `check` finds bad input before any long work is done."""

    plan: Plan
    trial: Trial
    inputs: Inputs
    engine: str = "native"
    jobs: int | None = None
    progress: bool | None = None

    @property
    def splitting(self) -> Splitting:
        options = self.plan.splits.arguments()
        return Splitting(
            self.trial, seed=self.plan.seed, jobs=self.jobs, progress=self.progress, **options
        )

    def estimator(self, table: LearnerTable | None, suffix: str = "", columns: Any = None) -> Any:
        count = len(self.trial.covariate_names if columns is None else columns)
        suffix = suffix or self.trial.outcome_type.estimator_suffix
        return make_estimator(table or self.plan.learner, self.engine, suffix, count)

    def suffix_for(self, use: str) -> str:
        """Shrunken interactions are fitted on the scale under test; all else suits the outcome."""
        table = self.plan.heterogeneity if use == "heterogeneity" else None
        if table and table.scale == "absolute" and table.learner.name == "interactions":
            return "Regressor"
        return self.trial.outcome_type.estimator_suffix

    def split_tests(self, trials: tuple[Trial, ...]) -> list[SplitTest]:
        plan, tests = self.plan, list[SplitTest]()
        shared: dict[tuple[str, str], Learner] = {}

        def learner(use: str) -> Learner:
            table, suffix = getattr(plan, use).learner, self.suffix_for(use)
            key = ((table or plan.learner).model_dump_json(), suffix)
            if key not in shared:
                shared[key] = Learner(trials, self.estimator(table, suffix))
            return shared[key]

        common = ("rule", "gamma", "learner")
        if crossover := plan.crossover:
            rule, options = rule_of(plan, "crossover"), crossover.arguments(*common)
            tests.append(Crossover(trials, learner("crossover"), rule, **options))
        if added := plan.added_benefit:
            rule, options = rule_of(plan, "added_benefit"), added.arguments(*common)
            if added.baseline_learner:
                own = self.estimator(added.baseline_learner, columns=added.baseline)
                options["baseline_learner"] = own
            tests.append(AddedBenefit(trials, learner("added_benefit"), rule, **options))
        if table := plan.heterogeneity:
            check_scale(self.trial, table.scale)
            own, rule = learner("heterogeneity"), rule_of(plan, "heterogeneity")
            tests.append(
                Heterogeneity(trials[0], own, rule, scale=table.scale, groups=table.groups)
            )
        return tests

    @property
    def _common(self) -> dict[str, Any]:
        plan = self.plan
        return {
            "alpha": plan.alpha,
            "seed": plan.seed,
            "jobs": self.jobs,
            "progress": self.progress,
        }

    def _screening_options(self, table: Screening) -> dict[str, Any]:
        booster, lasso = (
            estimator_class(name, self.engine, self.trial.outcome_type.estimator_suffix)
            for name in ("boosting", "lasso")
        )
        return table.arguments("trees", "shrinkage", "folds") | {
            "booster": booster(table.trees, table.shrinkage, cv_folds=table.folds),
            "lasso": lasso(**LASSO_OPTIONS),
        }

    def screen(self, table: Screening) -> Result:
        return screening_test(self.trial, **self._screening_options(table), **self._common)

    def reference_options(self, table: ReferenceClasses) -> dict[str, Any]:
        return table.arguments("external", "target") | self.inputs.populations | self._common

    def check(self) -> None:
        stand_in = (self.trial.roughly_completed(),)
        if self.split_tests(stand_in):
            self.trial.randomisation.check_halving(self.plan.splits.fraction)
        if screening := self.plan.screening:
            check_screening(self.trial, alpha=self.plan.alpha, **self._screening_options(screening))
        if table := self.plan.reference_classes:
            check_reference_classes(self.trial, **self.reference_options(table))
        if self.plan.explore:
            Learner(stand_in, self.estimator(self.plan.explore.learner))

    def run(self) -> list[Result]:
        plan, results = self.plan, list[Result]()
        if plan.crossover or plan.added_benefit or plan.heterogeneity:
            splitting = self.splitting
            results += splitting.run(self.split_tests(splitting.trials))
        if plan.screening:
            results.append(self.screen(plan.screening))
        if table := plan.reference_classes:
            results.append(reference_classes(self.trial, **self.reference_options(table)))
        if plan.explore:
            tests = [result for result in results if isinstance(result, TestResult)]
            learner = self.estimator(plan.explore.learner)
            results.append(explore(self.trial, learner=learner, seed=plan.seed, tests=tests))
        return results
