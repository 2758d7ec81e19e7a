"""Python values to and from the plain lists that R packs its variables in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyteh.errors import InputError
from pyteh.migrate.runtime.values import (
    Matrix,
    as_vector,
    counting,
    is_counting,
    like,
    matrix,
    named,
    names_of,
    side_names,
    vector,
)
from r_bridge.notebook import Packed


@dataclass(frozen=True)
class InR:
    """Stands for a variable that only R can hold, such as a model that R fitted."""

    r_class: str

    def __repr__(self) -> str:
        return f"<an R object of class {self.r_class}; use it in a %%R cell>"


def _text(names: Any) -> np.ndarray | None:
    return None if names is None else np.array([str(name) for name in names], dtype=object)


def pack(value: Any) -> Packed:
    """Raises InputError for a value that has no counterpart in R."""
    if value is None:
        return {"kind": "null"}
    if hasattr(type(value), "facts"):
        return {
            "kind": "model",
            "facts": {name: pack(fact) for name, fact in value.facts().items()},
        }
    if isinstance(value, np.ndarray) and value.ndim == 2:
        value = matrix(value)
    if isinstance(value, Matrix):
        rows, names = (_text(side_names(side)) for side in value.axes)
        shape = np.array(value.shape)
        return {
            "kind": "matrix",
            "values": as_vector(value),
            "shape": shape,
            "rows": rows,
            "names": names,
        }
    if isinstance(value, pd.DataFrame):
        index = value.index
        if not index.is_unique or (index.dtype.kind == "i" and (index < 1).any()):
            index = counting(len(value))
        rows = index.to_numpy() if index.dtype.kind == "i" else _text(index)
        return {
            "kind": "frame",
            "columns": [vector(column) for _, column in value.items()],
            "names": _text(value.columns),
            "rows": None if is_counting(index) else rows,
            "count": len(value),
        }
    if isinstance(value, dict):
        return {"kind": "list", "items": list(map(pack, value.values())), "names": _text(value)}
    values = as_vector(value)
    return {"kind": "vector", "values": values, "names": _text(names_of(values))}


def _vector(values: Any) -> pd.Series:
    text = isinstance(values, np.ndarray) and values.dtype == object
    return vector(pd.array(values, dtype="string") if text else values)


def unpack(packed: Packed) -> Any:
    names = packed.get("names")
    names = None if names is None else ["NA" if pd.isna(name) else name for name in names]
    match packed["kind"][0]:
        case "null":
            return None
        case "vector":
            values = _vector(packed["values"])
            if names is not None:
                return values.set_axis(named(names))
            return like(values, 0) if len(values) == 1 and values.dtype != "category" else values
        case "matrix":
            cells = np.asarray(_vector(packed["values"])).reshape(tuple(packed["shape"]), order="F")
            return matrix(cells, packed["rows"], names)
        case "frame":
            count = int(packed["count"][0])
            index = counting(count) if packed["rows"] is None else pd.Index(packed["rows"])
            columns = [
                [InR("column")] * count if values is None else _vector(values).array
                for values in packed["columns"]
            ]
            frame = pd.DataFrame(dict(enumerate(columns)), index=index)
            return frame.set_axis(names or [], axis=1)
        case "list":
            items = list(map(unpack, packed["items"]))
            return items if names is None else dict(zip(names, items, strict=True))
    return InR(packed["class"][0])


def pack_if_possible(value: Any) -> Packed | None:
    try:
        return pack(value)
    except (InputError, TypeError, ValueError):
        return None
