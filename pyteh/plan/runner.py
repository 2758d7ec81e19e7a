"""Turn a plan into method calls."""

import hashlib
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import TypeAlias

import pandas as pd

import pyteh
from pyteh.errors import InputError, check_choice
from pyteh.methods.added_benefit import AddedBenefit
from pyteh.methods.crossover import Crossover
from pyteh.methods.exploration import explore
from pyteh.methods.learner import Learner
from pyteh.methods.result import Result, TestResult
from pyteh.methods.splitting import SplitTest, run_split_tests
from pyteh.plan.analysis import Analysis
from pyteh.plan.engines import ENGINES, engine_versions, make_estimator
from pyteh.plan.loading import PlanSource, load_plan
from pyteh.plan.schema import Plan
from pyteh.readers import read_table
from pyteh.stats.aggregation import Rule
from pyteh.trial import Trial

DataSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_LIBRARIES = ("numpy", "pandas", "scipy", "scikit-learn", "numba")


def _read_data(plan: Plan, folder: Path, data: DataSource | None) -> tuple[pd.DataFrame, str]:
    """The data, and the SHA-256 of their file or, for a frame, of its CSV form."""
    if data is None:
        if plan.data is None:
            raise InputError("The plan names no data. Add `path` under [data], or pass --data.")
        data = folder / plan.data.path
    if isinstance(data, pd.DataFrame):
        text = data.to_csv(index=False, lineterminator="\n")
        return data, hashlib.sha256(text.encode()).hexdigest()
    return read_table(data), hashlib.sha256(Path(data).read_bytes()).hexdigest()


def make_trial(plan: Plan, data: pd.DataFrame) -> Trial:
    return Trial(
        data,
        outcome=plan.outcome.column,
        outcome_type=plan.outcome.type,
        event=plan.outcome.event,
        better=plan.outcome.better,
        treatment=plan.treatment.column,
        standard=plan.treatment.standard,
        experimental=plan.treatment.experimental,
        other_arms=plan.treatment.other_arms,
        candidates=plan.covariates.candidates,
        adjust=plan.covariates.adjust,
        factors=plan.covariates.factors,
        missing=plan.missing.covariates,
        missing_outcome=plan.missing.outcome,
    )


def _split_tests(plan: Plan, trial: Trial, learner: Learner, engine: str) -> list[SplitTest]:
    tests: list[SplitTest] = []
    if crossover := plan.crossover:
        rule = Rule(crossover.rule, plan.alpha, crossover.gamma)
        tests.append(
            Crossover(trial, learner, rule, test=crossover.test, direction=crossover.direction)
        )
    if added := plan.added_benefit:
        baseline = added.baseline_learner
        tests.append(
            AddedBenefit(
                trial,
                learner,
                Rule(added.rule, plan.alpha, added.gamma),
                baseline=added.baseline,
                baseline_learner=make_estimator(baseline, engine) if baseline else None,
                intercept=added.intercept,
                alternative=added.alternative,
            )
        )
    return tests


def run(
    plan: PlanSource,
    *,
    data: DataSource | None = None,
    engine: str = "native",
    jobs: int | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Run every analysis in a plan. All input is checked before the first split.

    Parameters
    ----------
    plan : A TOML file, or a dictionary of the same shape.
    data : A data frame or a file, in place of the plan's `[data]`.
    engine : "r" fits the learners in R.
    jobs : The number of workers; all cores by default. It never changes the result.
    progress : Whether to show a progress bar; by default only in a terminal.
    """
    check_choice("engine", engine, ENGINES)
    plan, folder = load_plan(plan)
    frame, data_hash = _read_data(plan, folder, data)
    trial = make_trial(plan, frame)
    versions = {"pyteh": pyteh.__version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES} | engine_versions(engine)
    learner = Learner(trial, make_estimator(plan.learner, engine))
    split_tests = _split_tests(plan, trial, learner, engine)

    results: list[Result] = []
    if split_tests:
        results += run_split_tests(
            trial,
            split_tests,
            splits=plan.splits.count,
            seed=plan.seed,
            sample_kind=plan.splits.sample_kind,
            jobs=jobs,
            progress=progress,
        )
    if plan.explore:
        tests = [result for result in results if isinstance(result, TestResult)]
        results.append(explore(trial, learner=learner.estimator, seed=plan.seed, tests=tests))
    return Analysis(
        plan=plan,
        trial=trial,
        engine=engine,
        hashes={"plan": plan.sha256(), "data": data_hash},
        versions=versions,
        results=tuple(results),
    )
