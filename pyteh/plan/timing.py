"""Estimate how long a plan will take, from a small part of it with the arms shuffled."""

import time
from collections.abc import Callable
from dataclasses import replace

from pyteh.methods.splitting import Draw, run_split
from pyteh.parallel.mapping import one_thread, worker_count
from pyteh.plan.preparation import Methods
from pyteh.rng import RandomStream

_REPORT_SECONDS = 10


def _seconds(work: Callable[[], object]) -> float:
    """The time of a second call: the first may have to compile a kernel."""
    work()
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def estimate_seconds(methods: Methods) -> float:
    plan, real = methods.plan, methods.trial
    shuffled = real.randomisation.rerandomise(RandomStream(plan.seed))
    trial = real.roughly_completed().replace(treated=shuffled)
    small, shared = replace(methods, trial=trial, jobs=1, progress=False), 0.0
    with one_thread():
        if real.awaits_imputation:
            frame = real.observed_covariates()
            shared += real.imputations * _seconds(lambda: real.imputer.impute(frame, 1))
        if tests := small.split_tests((trial,)):
            halving = trial.randomisation.halving(plan.splits.fraction)
            split = _seconds(lambda: run_split(tests, halving, "Rejection", Draw(1, 0)))
            shared += plan.splits.count * split
            if (table := plan.heterogeneity) and table.rule == "rerandomised":
                rerun = _seconds(lambda: run_split(tests[-1:], halving, "Rejection", Draw(1, 0)))
                shared += table.permutations * min(table.rerun_splits, plan.splits.count) * rerun
        if screening := plan.screening:
            sets = real.imputations if real.awaits_imputation else 1
            shared += sets * _seconds(lambda: small.screen(screening))
    return _REPORT_SECONDS + shared / worker_count(methods.jobs)
