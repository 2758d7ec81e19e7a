import numpy as np
import pytest

from pyteh.methods.screening import screening_test
from pyteh.report.screening_figures import figures
from pyteh.report.style import to_bytes
from tests.support import small_data, small_trial

NAME = "_$\\frac$ <b>"


def trial(**options):
    data = small_data(interaction=1).rename(columns={"marker": NAME})
    data.loc[::5, "age"] = np.nan
    return small_trial(data, candidates=["age", NAME], **{"missing": "median"} | options)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"method": "none"}, ["screening"]),
        ({"method": "risk_model"}, ["screening"]),
        ({"method": "glm", "sweep": 0}, ["screening", "screening_ranking"]),
        ({"method": "none", "components": "glm"}, ["screening", "screening_loadings"]),
    ],
)
def test_each_method_gets_the_figures_that_suit_it(options, names):
    assert list(figures(screening_test(trial(), **options))) == names


def test_the_figures_show_the_result_and_keep_names_as_text():
    result = screening_test(trial(missing="mice", imputations=3), components="variance", k=2)
    overview, ranking, loadings = figures(result).values()
    sweep, against_full = ({line.get_label(): line for line in a.lines} for a in overview.axes)
    np.testing.assert_array_equal(
        sweep["An imputed data set"].get_ydata(), result.sweep()["q_value"]
    )
    assert sweep["Planned k"].get_xydata().tolist() == [[2, result.p_value]]
    assert against_full["Pooled"].get_xydata().tolist() == [[result.full_p_value, result.p_value]]
    assert b"Exploratory" in to_bytes(overview, "svg")
    for figure in (ranking, loadings):
        assert b"_$\\frac$ &lt;b&gt;" in to_bytes(figure, "svg")
