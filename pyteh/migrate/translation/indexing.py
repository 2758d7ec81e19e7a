"""`$`, `[` and `[[`, and assignment to them."""

from typing import Any

import numpy as np
import pandas as pd

from pyteh.migrate.calls import Stays
from pyteh.migrate.labels import key, variable
from pyteh.migrate.translation.core import Expr, Scope, literal, rule
from pyteh.migrate.translation.models import part_of
from pyteh.migrate.translation.operators import as_level, has_gaps, named, shifted
from r_bridge.syntax import Call, Name, Node, word

_RENAMERS = {
    "names": "{x}.set_axis({y}, axis={axis})",
    "colnames": "{x}.set_axis({y}, axis=1) ; {x}.set_axis([{y}], axis=1)",
    "rownames": "{x}.set_axis({y}) ; {x}.reset_index(drop=True)",
    "levels": "{x}.cat.rename_categories({y})",
}


def _is_mask(value: Any) -> bool:
    return bool(np.ndim(value)) and getattr(value, "dtype", np.dtype(object)).kind == "b"


def labels(s: Scope, node: Node | Expr | None, axis: pd.Index) -> tuple[Expr, bool]:
    """What an index picks along an axis, and whether it is by label, as opposed to by position."""
    index = s(node)
    if _is_mask(index.value):
        return s.beside(index, pd.Series(0, axis)), True
    items = np.ravel(np.array(index.value, object))
    if isinstance(items[0] if len(items) else 0, str):
        own = {key(name): name for name in axis}
        found = [item if item in axis else own[key(item)] for item in items]
        if found == list(items):
            return index, True
    elif (items < 1).any():
        raise Stays("this index that leaves out has no translation")
    elif index.fixed and axis.dtype.kind not in "if":
        found = [s.in_r_order(axis)[int(item) - 1] for item in items]
    else:
        return index.zero if index.zero and len(items) > 8 else shifted(s, index, -1), False
    return literal(found if np.ndim(index.value) else found[0]), True


def _without(s: Scope, x: Expr, node: Node | None, side: str) -> tuple[Expr, Node | None]:
    """Carry out an index such as `-half`. Any other is handed back."""
    if isinstance(node, Call) and node.name == "-" and len(node.values) == 1:
        gone: Node | Expr | None = node.values[0]
    elif isinstance(node, Name) and np.all(pd.to_numeric(np.ravel(s(node).value), "coerce") < 0):
        gone = s.make("-{}", s.vector(node))
    else:
        return x, node
    picked, by_label = labels(s, gone, getattr(x.value, side))
    picked = picked if by_label else s.make("{}.{}[{}]", x, side, picked)
    return s.make("{}.drop({}={})", x, side, picked), None


@rule("$", "[[")
def _element(s: Scope, call: Call) -> Expr:
    x = s(call.values[0])
    if call.name == "[[" and isinstance(x.value, pd.DataFrame):
        return s.make("{}[{}]", x, labels(s, call.values[1], x.value.columns)[0])
    if call.name == "[[" and not isinstance(x.value, dict):
        return _subset(s, call)
    name = word(call.values[1]) if call.name == "$" else s(call.values[1]).value
    return (
        s.column(x, name)
        if isinstance(x.value, pd.DataFrame | dict) and name in x.value
        else part_of(s, x, name)
    )


@rule("[")
def _subset(s: Scope, call: Call) -> Expr:
    x, indices = s.vector(call.values[0]), [node for name, node in call.arguments[1:] if not name]
    frame = isinstance(x.value, pd.DataFrame)
    rows, columns = (None, *indices) if frame and len(indices) == 1 else (*indices, None)[:2]
    x, rows = _without(s, x, rows, "index")
    x, columns = _without(s, x, columns, "columns")
    if columns is not None:
        picked, by_label = labels(s, columns, x.value.columns)
        if not np.ndim(picked.value) and (len(indices) == 1 or call.get("drop")):
            picked = s.make("[{}]", picked)
        narrow = s.make(
            "{}.iloc[:, {}]"
            if not by_label
            else "{}.loc[:, {}]"
            if _is_mask(picked.value)
            else "{}[{}]",
            x,
            picked,
        )
    if rows is None:
        return x if columns is None else narrow
    chosen, rows_by_label = labels(s, rows, x.value.index)
    if columns is not None and by_label == rows_by_label:
        return s.make("{}.{}[{}, {}]", x, "loc" if by_label else "iloc", chosen, picked)
    x = x if columns is None else narrow
    if (
        isinstance(x.value, pd.DataFrame)
        and not np.ndim(chosen.value)
        and x.value.dtypes.nunique() > 1
    ):
        chosen = s.make("[{}]", chosen)
    return s.make(
        "{}{}[{}]",
        x,
        "" if _is_mask(chosen.value) else ".loc" if rows_by_label else ".iloc",
        chosen,
    )


def assignment(s: Scope, target: Node | None, value: Expr) -> str:
    if not isinstance(target, Call):
        shared = isinstance(value.value, pd.Series | pd.DataFrame) and value.code.isidentifier()
        return f"{variable(word(target))} = {value.code}{'.copy()' * shared}"
    owner, indices = target.values[0], target.values[1:]
    x = s.vector(owner)
    if target.name in _RENAMERS:
        axis = str(x.value.ndim - 1)
        return assignment(s, owner, s.first(_RENAMERS[target.name], x=x, y=value, axis=axis))
    if (
        getattr(owner, "name", "") in ("names", "colnames")
        and isinstance(owner, Call)
        and value.fixed
    ):
        new = dict(
            zip(
                np.ravel(_subset(s, target).value).tolist(),
                map(literal, np.ravel(value.value)),
                strict=True,
            )
        )
        renamed = s.make("{}.rename(columns={})", s(owner.values[0]), named(s, new))
        return assignment(s, owner.values[0], renamed)
    if target.name not in ("$", "[", "[["):
        raise Stays(f"assignment to `{target.name}` has no translation")
    value = s.beside(value, x.value)
    if (
        len(indices) == 1
        and target.name == "["
        and (x.value.ndim == 1 or np.ndim(s(indices[0]).value) == 2)
    ):
        where = s.vector(indices[0])
        if np.ndim(where.value) < 2 and not _is_mask(where.value):
            where = s.make("np.isin(np.arange(len({})), {})", x, shifted(s, s(indices[0]), -1))
        where = s.make("{}.fillna(False)", where) if has_gaps(where) else where
        return assignment(
            s,
            owner,
            s.make("{}.mask({}, {})", x, s.beside(where, x.value), as_level(value, x.value)),
        )
    if not isinstance(owner, Name):
        raise Stays("an assignment so deep has no translation")
    name = literal(word(indices[0])) if target.name == "$" else s(indices[-1])
    if not isinstance(np.ravel(name.value)[0], str):
        name, by_label = labels(s, indices[-1], x.value.columns)
        name = name if by_label and not _is_mask(name.value) else s.make("{}.columns[{}]", x, name)
    if value.value is None:
        return assignment(s, owner, s.make("{}.drop(columns={})", x, name))
    if len(indices) == 1 or indices[0] is None:
        return f"{x.code}[{name.code}] = {value.code}"
    rows, by_label = labels(s, indices[0], x.value.index)
    rows = rows if by_label else s.make("{}.index[{}]", x, rows)
    return f"{x.code}.loc[{rows.code}, {name.code}] = {value.code}"
