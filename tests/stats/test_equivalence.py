import numpy as np
import pytest

from pyteh.stats.equivalence import compare_draws


@pytest.mark.parametrize(("shift", "ratio"), [(0, 1), (0.5, 1), (0, 1.5)])
def test_the_bounds_cover_the_truth(shift, ratio):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(200):
        first, second = rng.normal(size=(2, 10, 30)) + rng.normal(size=(2, 10, 1)) / 3
        centre = shift * np.sqrt(1 + 1 / 9)
        bounds = compare_draws(ratio * first + centre, second)
        misses += sum(
            not b.lower <= true <= b.upper for b, true in zip(bounds, (shift, ratio), strict=True)
        )
    assert misses <= 20  # 400 intervals of 98%: 8 are expected, with an SD of 3


def test_procedures_that_draw_nothing_are_equal_or_far_apart():
    same = np.tile([1.0, 2.0], (10, 1))
    assert compare_draws(same, same) == ((0, 0, 0), (1, 1, 1))
    assert compare_draws(same, same + 0.01)[0].lower > 100
