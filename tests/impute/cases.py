"""Frames that both engines must complete."""

import numpy as np
import pandas as pd

from tests.support import r_answers


def mixed():
    """A column of every kind; all but x have gaps."""
    data = pd.DataFrame(r_answers("imputation")["data"]).astype(float)
    for name in ("pair", "group", "grade"):
        data[name] = pd.Categorical(data[name], ordered=name == "grade")
    return data


def gaps(values, start, stop):
    return pd.Series(values).mask([start <= row < stop for row in range(len(values))])


def _awkward():
    x, z, w = np.random.default_rng(0).normal(size=(3, 60))
    thirds = np.digitize(x, [-0.5, 0.5])
    columns = {
        "multiple": {"x": x, "y": gaps(2 * x, 0, 9)},
        "copies": {"x": gaps(x, 0, 12), "y": gaps(2 * x, 5, 19), "z": z},
        "alone": {"y": gaps(x, 0, 9)},
        "constant": {
            "x": x,
            "y": gaps(z, 0, 4),
            "c": gaps(np.ones(60), 0, 9),
            "f": gaps(pd.Categorical(["a"] * 60, ["b", "a"]), 3, 7),
        },
        "few": {"x": x, "z": z, "w": w, "y": gaps(x + z * z, 0, 57)},
        "separated": {
            "x": x,
            "f": gaps(pd.Categorical(thirds, [7, 0, 1, 2], ordered=True), 0, 9),
            "g": gaps(pd.Categorical(np.digitize(z, [-1, 1])), 0, 9),
            "h": gaps(pd.Categorical(x > 0), 4, 20),
        },
        "names": {
            "x); stop(": x,
            "1st": gaps(z, 0, 9),
            "a b": gaps(pd.Categorical.from_codes(thirds, ["NA", '"`', "é +"]), 5, 12),
        },
        "dtypes": {
            "x": gaps(x, 0, 5).astype("float32"),
            "y": gaps((9 * z).round(), 3, 9).astype("Int64"),
            "z": gaps(w > 0, 7, 12).astype("boolean"),
            "w": thirds,
        },
    }
    return {name: pd.DataFrame(frame) for name, frame in columns.items()}


AWKWARD = _awkward()


def assert_completes(imputer, frame, seed=1):
    frame = frame.set_axis(np.arange(len(frame))[::-1] // 2)
    before = frame.copy()
    completed, events = imputer.impute(frame, seed)
    pd.testing.assert_frame_equal(frame, before)
    assert not completed.isna().any(axis=None)
    assert completed.dtypes.equals(frame.dtypes)
    assert completed.index.equals(frame.index)
    for name, column in frame.items():
        seen = column.notna().to_numpy()
        assert completed[name][seen].tolist() == column[seen].tolist()
        assert set(completed[name]) == set(column[seen])
    return events
