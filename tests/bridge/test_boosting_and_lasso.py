import numpy as np
import pandas as pd
import pytest

from pyteh.errors import ImpossibleFitError, InputError
from pyteh.learners import boosting, lasso
from pyteh.rng import RandomStream
from r_bridge import boosting as r_boosting
from r_bridge import lasso as r_lasso
from tests.support import small_data

pytestmark = pytest.mark.r

DATA = small_data(interaction=1).rename(columns={"marker": "x); stop("}).assign(constant=1.0)
COLUMNS = [["age"], ["age", "x); stop(", "site", "constant", "arm"]]
TARGETS = {
    "Classifier": DATA["died"],
    "Regressor": DATA["score"],
    "Cox": np.column_stack([DATA["days"] - 1, DATA["relapsed"]]),  # with times of 0
}


def both_fits(modules, name, suffix, x, **options):
    """Each engine's fit, its scores, and the next draw of its stream."""
    for module in modules:
        stream = RandomStream(7)
        model = getattr(module, name + suffix)(random_state=stream, **options)
        model.check_columns(x)
        model.fit(x, TARGETS[suffix])
        yield model, getattr(model, "decision_function", model.predict)(x), stream.uniform(1)[0]


@pytest.mark.parametrize("columns", COLUMNS, ids=len)
@pytest.mark.parametrize("suffix", TARGETS)
def test_the_boosters_agree(suffix, columns):
    native, in_r = both_fits(
        (boosting, r_boosting),
        "GradientBoosting",
        suffix,
        DATA[columns],
        interaction_depth=2,
        cv_folds=3,
    )
    np.testing.assert_allclose(native[0].cv_error_, in_r[0].cv_error_, rtol=0, atol=1e-8)
    np.testing.assert_allclose(
        native[0].relative_influence_, in_r[0].relative_influence_, atol=1e-8
    )
    np.testing.assert_allclose(native[1], in_r[1], rtol=0, atol=1e-8)
    assert native[2] == in_r[2]


@pytest.mark.parametrize("columns", COLUMNS, ids=len)
@pytest.mark.parametrize("penalty", ["lambda.1se", 0.02, "path"])
@pytest.mark.parametrize("suffix", TARGETS)
def test_the_lassos_agree(suffix, penalty, columns):
    options = {"penalty": penalty, "interactions": True, "cv_folds": 4, "tolerance": 1e-14}
    native, in_r = both_fits((lasso, r_lasso), "Lasso", suffix, DATA[columns], **options)
    assert native[0].penalty_ == pytest.approx(in_r[0].penalty_, rel=1e-5)
    np.testing.assert_array_equal(native[0].path_.entry_steps(), in_r[0].path_.entry_steps())
    np.testing.assert_allclose(native[1], in_r[1], rtol=0, atol=1e-4)
    assert native[2] == in_r[2]


def test_limits_of_gbm_are_stated():
    model = r_boosting.GradientBoostingClassifier()
    with pytest.raises(ImpossibleFitError, match="at least 43 rows"):
        model.fit(DATA[["age"]][:42], DATA["died"][:42])
    with pytest.raises(InputError, match="'id' has 1025 levels"):
        model.check_columns(pd.DataFrame({"id": pd.Categorical(range(1025))}))


def test_limits_of_glmnet_are_stated():
    with pytest.raises(ImpossibleFitError, match="needs two"):
        r_lasso.LassoClassifier(0.1).fit(DATA[["age"]], np.arange(200) == 0)
    with pytest.raises(ImpossibleFitError, match="no penalised column varies"):
        r_lasso.LassoRegressor(0.1).fit(DATA[["constant"]], DATA["score"])
