from functools import partial

import numpy as np
import pandas as pd
import pytest

from pyteh.methods.reference import reference_classes
from validation.simulation import Rate, simulate
from validation.studies import reference_classes as study


@pytest.mark.parametrize(
    "scenario", [study.MAIN[i] for i in (0, 7, 9, 14, 16)], ids=lambda s: s.name
)
def test_the_study_measures_what_users_get(scenario):
    data = study.simulated(scenario, np.random.default_rng(0))
    _, curves = study.analyse(scenario, data, None, seed=3)
    result = reference_classes(
        study.as_trial(scenario, data),
        effect=scenario.effect,
        points=study.POINTS,
        tilts=study.TILTS,
        replicates=study.REPLICATES,
        seed=3,
    )
    pd.testing.assert_frame_equal(
        *(t.drop(columns="mean_score") for t in (result.tidy(), curves.table))
    )
    assert result.p_value == curves.p_value


def test_a_large_constant_effect_is_not_taken_for_a_trend():
    scenario = study.Scenario(study.MEAN, "difference 5", True, n=600, share=2 / 3)
    records = simulate(
        "", scenario.name, partial(study.one_trial, scenario), 100, jobs=1, progress=None
    )
    assert Rate.of(records["p"] <= 0.05).holds_level()
    assert Rate.of(records["band epanechnikov"] == 0).holds_level()
