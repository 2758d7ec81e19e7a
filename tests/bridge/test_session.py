from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from pyteh.errors import EngineError, InputError
from r_bridge import evaluate
from r_bridge.session import RWarning

pytestmark = pytest.mark.r


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        (pd.Categorical([1, 2, None]), "factor"),
        (pd.array([0.5, 2, None], dtype="Float32"), "numeric"),
        (pd.array([2**31, 1, None], dtype="Int64"), "numeric"),
        (pd.array([3, 1, None], dtype="Int8"), "integer"),
        (pd.array([True, False, None]), "logical"),
        (pd.array(["NA", "é", None]), "character"),
    ],
)
def test_a_column_keeps_its_kind_and_its_gap_both_ways(column, kind):
    assert evaluate("class(x)", x=pd.Series(column))[0] == kind
    back = evaluate("x", x=pd.DataFrame({"a": column}, index=[5, 5, 1]))["a"]
    assert back.isna().tolist() == [False, False, True]
    assert back[0] == (str(column[0]) if kind == "factor" else column[0])


def test_names_are_never_code():
    names = ["1st", "a b", "x); stop("]
    assert list(evaluate("x", x=pd.DataFrame(np.eye(3), columns=names))) == names


def test_bytes_matrices_and_lists_come_back():
    back = evaluate(
        "x", x={"raw": b"\x00\xff", "matrix": np.arange(6.0).reshape(2, 3), "none": None}
    )
    assert back["raw"] == b"\x00\xff"
    assert back["matrix"].tolist() == [[0, 1, 2], [3, 4, 5]]
    assert back["none"] is None


def test_an_integer_that_r_cannot_hold_is_refused():
    with pytest.raises(InputError, match="cannot store exactly"):
        evaluate("x", x=pd.Series([2**60], name="id"))


def test_errors_warnings_and_a_dead_r_reach_the_caller():
    with pytest.raises(EngineError, match="R said: no"):
        evaluate("stop('no')")
    with pytest.warns(RWarning, match="careful"):
        evaluate("print('chatter'); warning('careful'); 1")
    with pytest.raises(EngineError, match="R stopped"):
        evaluate("quit('no', 1)")
    assert evaluate("1 + 1")[0] == 2


def test_threads_each_get_an_r():
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda x: evaluate("2 * x", x=x)[0], range(6))) == [0, 2, 4, 6, 8, 10]


def test_a_process_survives_very_many_conversions():
    assert sum(evaluate("as.list(1:30000)"))[0] == 30000 * 30001 // 2
