import pandas as pd
import pytest

from r_bridge import evaluate
from r_bridge.mice import ChainedImputer
from tests.impute.cases import AWKWARD, assert_completes, mixed

pytestmark = pytest.mark.r


def test_values_are_those_of_a_plain_call_of_mice():
    data = mixed()
    plain = evaluate(
        "set.seed(7); mice::complete(mice::mice(d, m = 1, maxit = 2, donors = 3, print = FALSE))",
        d=data,
    )
    completed, events = ChainedImputer(iterations=2, donors=3).impute(data, 7)
    pd.testing.assert_frame_equal(completed.astype(float), plain.astype(float))
    assert events == ()


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_frames_are_completed_and_fallbacks_reported(case):
    expected = {
        "multiple": "left 'y' incomplete",
        "copies": "'y' aside as collinear",
        "alone": "resampled",
        "constant": "'c' aside as constant",
        "few": "more predictors than observed values",
    }
    events = assert_completes(ChainedImputer(iterations=2), AWKWARD[case])
    assert expected.get(case, "") in " ".join(events)
