import numpy as np
import pytest

from pyteh.errors import ImpossibleFitError
from pyteh.stats import two_sample
from tests.support import r_answers


@pytest.mark.parametrize("r", r_answers("two_sample"))
def test_both_sides_are_rs(r):
    samples = np.array(r["experimental"], dtype=float), np.array(r["standard"], dtype=float)
    for name, by_side in r["p"].items():
        for side, p_value in by_side.items():
            assert getattr(two_sample, name)(*samples, alternative=side) == pytest.approx(
                p_value, rel=1e-9
            )


@pytest.mark.parametrize("test", [two_sample.proportions, two_sample.welch, two_sample.wilcoxon])
def test_an_outcome_that_does_not_vary_cannot_be_tested(test):
    with pytest.raises(ImpossibleFitError):
        test(np.zeros(5), np.zeros(4), alternative="less")
