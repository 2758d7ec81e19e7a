import numpy as np
import pandas as pd
import pytest

from pyteh.stats.glm import BINOMIAL, with_intercept
from pyteh.stats.random_intercepts import fit_random_intercepts
from tests.support import r_answers

R = r_answers("reference_classes")
DATA = pd.DataFrame(R["external"])
X, Y = with_intercept(DATA["x"], DATA["coma"]), DATA["y"].to_numpy(dtype=float)


def codes(name):
    return DATA.groupby(name.split(":")).ngroup().to_numpy()


@pytest.mark.parametrize("model", ["one", "crossed", "nested", "singular"])
def test_fit_is_glmers(model):
    expected = R[model]
    groupings = [codes(name) for name in expected["sd"]]
    fit = fit_random_intercepts(X, Y, groupings)
    linear = fit.fixed.linear_predictor + sum(map(np.take, fit.intercepts, groupings))
    assert fit.fixed.converged
    # glmer searches without derivatives, so its parameters have half the digits of its deviance.
    assert fit.fixed.deviance == pytest.approx(expected["deviance"], abs=1e-6)
    assert fit.fixed.coefficients == pytest.approx(expected["coefficients"], abs=1e-4)
    assert fit.deviations == pytest.approx(list(expected["sd"].values()), abs=1e-4)
    assert linear[:30] == pytest.approx(expected["linear"], abs=1e-4)


def test_groups_that_do_not_differ_leave_the_plain_regression():
    fit = fit_random_intercepts(X[:, :1], Y, [codes("idle")])
    assert fit.deviations.tolist() == [0]
    assert fit.fixed.coefficients == pytest.approx(BINOMIAL.fit(X[:, :1], Y).coefficients)


def test_units_and_aliased_columns_change_no_prediction():
    plain = fit_random_intercepts(X, Y, [codes("study")])
    awkward = np.column_stack([X * [1, 1e7, 1e-5], X[:, 1]])
    fit = fit_random_intercepts(awkward, Y, [codes("study")])
    assert fit.fixed.kept.tolist() == [0, 1, 2]
    assert fit.fixed.linear_predictor == pytest.approx(plain.fixed.linear_predictor, abs=1e-6)


def test_separation_is_reported():
    few = (Y == 0) & (np.arange(len(Y)) < 12)
    assert fit_random_intercepts(np.column_stack([X, few]), Y, [codes("study")]).fixed.separated
