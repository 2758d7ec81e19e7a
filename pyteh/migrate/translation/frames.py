"""Reading, building and subsetting data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from pyteh.errors import InputError
from pyteh.migrate import runtime
from pyteh.migrate.deparse import python_literal
from pyteh.migrate.names import syntactic
from pyteh.migrate.runtime.values import type_of
from pyteh.migrate.translation.kinds import (
    ATOM,
    NUMERIC,
    VECTORS,
    Code,
    Kind,
    Rule,
    Scope,
    Stays,
    bind,
    invoke,
    literal,
    new_rows,
)
from r_bridge.syntax import Call, Name, Node, word

READERS = {"read.csv": {}, "read.csv2": {"sep": ";", "dec": ","}, "read.delim": {"sep": "\t"}}
# The parts of models that `$` can reach: each one's attribute in Python, shape and element.
_PARTS = {
    "glm": {
        "coefficients": ("coefficients", "vector", "double"),
        "coef": ("coefficients", "vector", "double"),
        "fitted.values": ("fitted_values", "vector", "double"),
        "df.residual": ("df_residual", "scalar", "number"),
        "deviance": ("deviance", "scalar", "double"),
        "aic": ("aic", "scalar", "double"),
    },
    "summary": dict.fromkeys(("coefficients", "coef"), ("coefficients", "matrix", "double")),
    "glmnet": {"lambda": ("lambda_", "vector", "double")},
    "cv.glmnet": {
        "lambda": ("lambda_", "vector", "double"),
        "lambda.min": ("lambda_min", "scalar", "double"),
        "lambda.1se": ("lambda_1se", "scalar", "double"),
    },
}
_PARTS["lm"] = {name: _PARTS["glm"][name] for name in list(_PARTS["glm"])[:4]}


def frame(columns: Mapping[str, str], rows: tuple[Any, ...] | None = None) -> Kind:
    return Kind("frame", rows=rows or new_rows(named=False), columns=dict(columns))


@lru_cache(maxsize=8)
def _elements(path: Path, modified: int, **options: Any) -> dict[str, str]:
    kinds = {name: type_of(x) for name, x in runtime.read_csv(str(path), **options).items()}
    return {name: "number" if kind == "integer" else kind for name, kind in kinds.items()}


def _read(scope: Scope, call: Call) -> Code:
    """The file is looked at now, for its columns' names and types."""
    given = bind(call, "file header sep", "dec na.strings stringsAsFactors check.names")
    file = scope.code(given.pop("file", None), "scalar")
    if not isinstance(file.kind.constant, str):
        raise Stays("the file's name is computed")
    scope.fixed(given.pop("header", None), True)
    names = {"stringsAsFactors": "strings_as_factors"}
    options: dict[str, Any] = READERS[call.name] | {
        names.get(name, name.replace(".", "_")): scope.fixed(node) for name, node in given.items()
    }
    if options.get("sep", ",") not in (",", ";", "\t", "|") or options.get("dec", ".") not in (
        ".",
        ",",
    ):
        raise Stays("this separator has no translation")
    if file.kind.constant in scope.written:
        raise Stays("earlier R code may write this file")
    try:
        path = scope.folder / Path(file.kind.constant).expanduser()
        columns = _elements(path, path.stat().st_mtime_ns, **options)
    except InputError as error:
        raise Stays(f"only R's reader is sure to read it alike ({error})") from None
    except (OSError, ValueError, RuntimeError):
        raise Stays("the file was not found") from None
    texts = {
        name: f"[{', '.join(map(python_literal, value))}]"
        if isinstance(value, tuple)
        else python_literal(value)
        for name, value in options.items()
    }
    return invoke("r.read_csv", frame(columns), file, **texts)


def _path(scope: Scope, call: Call) -> Code:
    parts = [scope.fixed(value) for value in call.values]
    if any(label for label, _ in call.arguments) or not all(
        isinstance(part, str) for part in parts
    ):
        raise Stays(f"`{call.name}` has no translation")
    codes = [scope.code(value) for value in call.values]
    if call.name == "paste0":
        return invoke('"".join', literal("".join(parts)).kind, f"[{', '.join(map(str, codes))}]")
    return invoke('"/".join', literal("/".join(parts)).kind, f"[{', '.join(map(str, codes))}]")


def column_of(data: Code, name: str) -> Code:
    text = f"{data.within(ATOM)}[{python_literal(name)}]"
    if data.kind.shape == "table":
        return Code(text, Kind("unknown"))
    if name not in data.kind.columns:
        raise Stays(f"`{data.text}` is not known to have a column `{name}`")
    return Code(text, Kind("vector", data.kind.columns[name], data.kind.rows))


def _member(scope: Scope, call: Call) -> Code:
    if len(call.values) != 2:
        raise Stays("this form of `[[` has no translation")
    owner = scope.code(call.values[0], "frame", "table", "anova", *_PARTS)
    name = word(call.values[1]) if call.name == "$" else scope.fixed(call.values[1])
    if owner.kind.shape not in _PARTS and isinstance(name, str):
        return column_of(owner, name)
    if name not in _PARTS.get(owner.kind.shape, ()):
        raise Stays(f"the part `{name}` of `{owner.text}` has no translation")
    attribute, shape, element = _PARTS[owner.kind.shape][name]
    return Code(f"{owner.text}.{attribute}", Kind(shape, element))


def _index(scope: Scope, node: Node | None) -> Code:
    return scope.code(node, *VECTORS, "unknown")


def _columns(scope: Scope, data: Code, node: Node | None, *, drop: bool) -> Code:
    index = scope.code(node, *VECTORS)
    if index.kind.constant is None:
        raise Stays("the choice of columns is computed")
    empty = pd.DataFrame(columns=list(data.kind.columns))
    try:
        names = list(runtime.columns(empty, index.kind.constant).columns)
    except InputError:
        raise Stays(f"`{data.text}` is not known to have these columns") from None
    if not set(names) <= data.kind.columns.keys():
        raise Stays("a column is chosen twice")
    if drop and len(names) == 1:
        return column_of(data, names[0])
    kind = frame({name: data.kind.columns[name] for name in names}, data.kind.rows)
    if index.kind.element == "text" and index.as_list:
        return Code(f"{data.within(ATOM)}[{index}]", kind)
    return invoke("r.columns", kind, data, index)


def _brackets(scope: Scope, call: Call) -> Code:
    drop = scope.fixed(call.get("drop"), True, False, default=True)
    if any(label not in ("", "drop") for label, _ in call.arguments):
        raise Stays("this form of `[` has no translation")
    owner, *indices = [value for label, value in call.arguments if not label]
    x = scope.code(owner, *VECTORS, "frame", "matrix", "sparse", "anova")
    match x.kind.shape, indices:
        case "scalar" | "vector", [index] if index is not None and call.get("drop") is None:
            return invoke("r.pick", Kind("vector", x.kind.element), x, _index(scope, index))
        case "frame", [index] if index is not None:
            return _columns(scope, x, index, drop=False)
        case "frame" | "anova", [rows, columns] if x.kind.shape == "frame" or (drop and columns):
            if rows is not None:
                x = invoke("r.rows", frame(x.kind.columns), x, _index(scope, rows))
            chosen = x if columns is None else _columns(scope, x, columns, drop=drop)
            single = columns is None and drop and len(x.kind.columns) == 1
            return column_of(x, next(iter(x.kind.columns))) if single else chosen
        case "matrix" | "sparse", [rows, columns]:
            return _matrix_part(scope, x, rows, columns, drop=drop)
    raise Stays("this form of `[` has no translation")


def _matrix_part(
    scope: Scope, x: Code, rows: Node | None, columns: Node | None, *, drop: bool
) -> Code:
    sides = {"rows": rows, "columns": columns}
    chosen = {name: _index(scope, node) for name, node in sides.items() if node is not None}
    single = [
        isinstance(c := code.kind.constant, str) or (isinstance(c, float) and c >= 1)
        for code in chosen.values()
    ]
    if drop and any(single):
        # A column of one forest's votes has the marks of the rows that were predicted.
        kind = Kind("vector", x.kind.element, x.kind.rows if rows is None else new_rows())
    elif x.kind.shape == "sparse":
        raise Stays("a sparse matrix has no translation")
    else:
        kind = Kind("matrix", x.kind.element)
    return invoke("r.part", kind, x, **chosen, drop=None if drop else False)


def _inside(scope: Scope, data: Code, node: Node | None) -> Code:
    if not data.text.isidentifier():
        raise Stays("its data are not a variable")
    return replace(scope, columns=data).code(node, *VECTORS)


def _subset(scope: Scope, call: Call) -> Code:
    given = bind(call, "x subset")
    data = scope.code(given.get("x"), "frame")
    return invoke(
        "r.subset", frame(data.kind.columns), data, _inside(scope, data, given.get("subset"))
    )


def _with(scope: Scope, call: Call) -> Code:
    given = bind(call, "data expr")
    return _inside(scope, scope.code(given.get("data"), "frame"), given.get("expr"))


def _data_frame(scope: Scope, call: Call) -> Code:
    as_factors = scope.fixed(call.get("stringsAsFactors"), True, False)
    columns: dict[str, Code] = {}
    for label, value in call.arguments:
        name = label or (value.name if isinstance(value, Name) else "")
        if (
            name in columns
            or name != syntactic(name)
            or name.startswith(("row.", "check.", "fix."))
        ):
            raise Stays("this form of `data.frame` has no translation")
        if label != "stringsAsFactors":
            columns[name] = scope.code(value, *VECTORS)
    if not columns:
        raise Stays("an empty data frame has no translation")
    marks = {code.kind.rows for code in columns.values() if code.kind.shape == "vector"}
    elements = {
        name: "factor" if as_factors and code.kind.element == "text" else code.kind.element
        for name, code in columns.items()
    }
    shared = marks.pop() if len(marks) == 1 and "of length" in next(iter(marks)) else None
    entries = ", ".join(f"{python_literal(name)}: {code}" for name, code in columns.items())
    return invoke(
        "r.data_frame",
        frame(elements, shared),
        f"{{{entries}}}",
        strings_as_factors=as_factors or None,
    )


def _of_frame(name: str, shape: str, element: str, *accepts: str) -> Rule:
    def rule(scope: Scope, call: Call) -> Code:
        x = scope.code(bind(call, "x").get("x"), "frame", *accepts)
        rows = x.kind.rows if name == "complete_cases" else new_rows()
        return invoke(f"r.{name}", Kind(shape, element, rows), x)

    return rule


def _na_omit(scope: Scope, call: Call) -> Code:
    data = scope.code(bind(call, "object").get("object"), "frame")
    return invoke("r.na_omit", frame(data.kind.columns), data)


def _head(scope: Scope, call: Call) -> Code:
    given = bind(call, "x n")
    data, count = scope.code(given.get("x"), "frame"), scope.setting(given.get("n"))
    return invoke("r.head", frame(data.kind.columns), data, *filter(None, [count]))


def _as_matrix(scope: Scope, call: Call) -> Code:
    x = scope.code(bind(call, "x").get("x"), "frame", "sparse")
    if x.kind.shape == "frame" and not set(x.kind.columns.values()) <= set(NUMERIC):
        raise Stays(f"not every column of `{x.text}` is known to be a number")
    return invoke("r.as_matrix", Kind("matrix", "number"), x)


RULES: dict[str, Rule] = {
    **dict.fromkeys(READERS, _read),
    "file.path": _path,
    "paste0": _path,
    "$": _member,
    "[[": _member,
    "[": _brackets,
    "subset": _subset,
    "with": _with,
    "data.frame": _data_frame,
    "na.omit": _na_omit,
    "head": _head,
    "as.matrix": _as_matrix,
    "nrow": _of_frame("nrow", "scalar", "number", "matrix", "table"),
    "ncol": _of_frame("ncol", "scalar", "number", "matrix", "table"),
    "length": _of_frame("length", "scalar", "number", *VECTORS, "matrix"),
    "names": _of_frame("names", "vector", "text"),
    "complete.cases": _of_frame("complete_cases", "vector", "logical"),
}
