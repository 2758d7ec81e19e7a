"""The one split loop. It fits each learner once a half, for every test that wants its predictions.

The order of its random draws is a contract with plain R; docs/reproducibility.md spells it out.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from pyteh.errors import ImpossibleFitError, InputError, check_choice, check_count
from pyteh.methods.learner import Learner, Prediction
from pyteh.methods.result import TestResult
from pyteh.parallel import parallel_map
from pyteh.rng import RandomStream, check_seed, draw_seeds
from pyteh.rng.stream import SAMPLE_KINDS
from pyteh.stats.aggregation import Rule
from pyteh.trial import Trial


class Request(NamedTuple):
    """Held-out predictions that a test wants."""

    learner: Learner
    linear: bool = False


class SplitOutcome(NamedTuple):
    """What one test made of one split."""

    columns: Mapping[str, float]  # its part of the split's row in splits.csv
    untestable: str | None = None  # why the data forced p = 1, if they did
    notes: frozenset[str] = frozenset()


class SplitTest(Protocol):
    requests: tuple[Request, ...]

    @property
    def untested(self) -> Mapping[str, float]:
        """The columns of a split in which a learner could not be fitted."""

    def evaluate(self, in_half_a: np.ndarray, *held_out: Prediction) -> SplitOutcome: ...

    def conclude(self, record: "SplitRecord") -> "SplitTestResult": ...


@dataclass(frozen=True)
class SplitRecord:
    """One test's outcomes in all the splits."""

    seeds: tuple[int, ...]
    outcomes: tuple[SplitOutcome, ...]

    def column(self, name: str) -> np.ndarray:
        return np.array([outcome.columns[name] for outcome in self.outcomes])

    @property
    def untestable(self) -> dict[str, int]:
        return dict(Counter(o.untestable for o in self.outcomes if o.untestable is not None))

    @property
    def warnings(self) -> tuple[str, ...]:
        notes = Counter(note for outcome in self.outcomes for note in sorted(outcome.notes))
        forced = {f"p was set to 1 because {why}": n for why, n in self.untestable.items()}
        return tuple(
            f"In {times} of {len(self.seeds)} splits {what}."
            for what, times in (forced | notes).items()
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SplitTestResult(TestResult):
    rule: Rule
    learner: str
    _record: SplitRecord

    @property
    def splits(self) -> pd.DataFrame:
        """A row a split, as in splits.csv."""
        frame = pd.DataFrame([dict(outcome.columns) for outcome in self._record.outcomes])
        frame.insert(0, "seed", self._record.seeds)
        frame.insert(0, "split", np.arange(1, len(frame) + 1))
        return frame

    @property
    def split_p_values(self) -> np.ndarray:
        return self._record.column(f"{self.name}_p")

    @property
    def untestable_splits(self) -> int:
        """How many splits got p = 1 because their data could not be tested."""
        return sum(self._record.untestable.values())

    def p_value_series(self) -> dict[str, np.ndarray]:
        """Each run of split p-values that is aggregated, by its label."""
        return {"Splits": self.split_p_values}

    def traces(self) -> dict[str, np.ndarray]:
        """For each run of p-values, their aggregate after 1, 2, … splits."""
        return {label: self.rule.trace(values) for label, values in self.p_value_series().items()}

    def _details(self) -> dict[str, Any]:
        raise NotImplementedError

    def _row(self) -> dict[str, Any]:
        return {
            "p_value": self.p_value,
            "rejected": self.rejected,
            "alpha": self.alpha,
            "rule": self.rule.name,
            "splits": len(self._record.seeds),
            "untestable_splits": self.untestable_splits,
            **self._details(),
        }

    def tidy(self) -> pd.DataFrame:
        return pd.DataFrame([{"test": self.name, **self._row()}])

    def to_dict(self) -> dict[str, Any]:
        return self._row() | {
            "learner": self.learner,
            "untestable_reasons": self._record.untestable,
            "reading": self.reading._asdict(),
            "warnings": list(self.warnings),
        }


def check_trial(trial: object) -> None:
    if not isinstance(trial, Trial):
        raise InputError(
            f"The first argument is a {type(trial).__name__}, but must be a pyteh.Trial. "
            "Make one with pyteh.Trial(data, outcome=..., treatment=..., ...)."
        )


def draw_half(treated: np.ndarray, stream: RandomStream) -> np.ndarray:
    """Mark half A: half of the standard arm, then half of the experimental arm."""
    in_half_a = np.zeros(len(treated), dtype=bool)
    for arm in (np.flatnonzero(~treated), np.flatnonzero(treated)):
        in_half_a[arm[stream.sample(len(arm), len(arm) // 2)]] = True
    return in_half_a


def _cross_predict(
    request: Request, in_half_a: np.ndarray, seed: int, stream: RandomStream, notes: set[str]
) -> Prediction:
    halves = (np.flatnonzero(in_half_a), np.flatnonzero(~in_half_a))
    models = [request.learner.fit(rows, seed, stream, notes) for rows in halves]
    held_out = np.empty((2, len(in_half_a)))
    for model, rows in zip(models, reversed(halves), strict=True):
        held_out[:, rows] = request.learner.predict(model, rows, notes, linear=request.linear)
    return Prediction(*held_out)


def _run_split(
    tests: Sequence[SplitTest], treated: np.ndarray, sample_kind: str, seed: int
) -> list[SplitOutcome]:
    stream = RandomStream(seed, sample_kind=sample_kind)
    in_half_a = draw_half(treated, stream)
    held_out: dict[Request, Prediction] = {}
    failures: dict[Request, str] = {}
    notes: dict[Request, set[str]] = {request: set() for test in tests for request in test.requests}
    for request in notes:
        try:
            # Each learner starts from the same state, so that none can move another's result.
            own_stream = deepcopy(stream)
            held_out[request] = _cross_predict(request, in_half_a, seed, own_stream, notes[request])
        except ImpossibleFitError as error:
            failures[request] = str(error)
    outcomes = []
    for test in tests:
        failed = [failures[request] for request in test.requests if request in failures]
        if failed:
            outcomes.append(SplitOutcome(test.untested, failed[0]))
            continue
        outcome = test.evaluate(in_half_a, *(held_out[request] for request in test.requests))
        all_notes = outcome.notes.union(*(notes[request] for request in test.requests))
        outcomes.append(outcome._replace(notes=all_notes))
    return outcomes


def run_split_tests(
    trial: Trial,
    tests: Sequence[SplitTest],
    *,
    splits: int,
    seed: int,
    sample_kind: str = "Rejection",
    jobs: int | None = None,
    progress: bool | None = None,
) -> list[SplitTestResult]:
    check_count("splits", splits)
    check_seed(seed)
    check_choice("sample_kind", sample_kind, SAMPLE_KINDS)
    seeds = draw_seeds(seed, splits)
    by_split = parallel_map(
        partial(_run_split, tests, trial.treated, sample_kind),
        seeds,
        label="Splits",
        jobs=jobs,
        threads=all(r.learner.runs_in_threads for test in tests for r in test.requests),
        progress=progress,
    )
    return [
        test.conclude(SplitRecord(tuple(seeds), outcomes))
        for test, outcomes in zip(tests, zip(*by_split, strict=True), strict=True)
    ]
