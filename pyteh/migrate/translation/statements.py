"""Expressions and whole statements."""

import math
from dataclasses import replace
from typing import Any

from pyteh.migrate.deparse import deparse, python_literal
from pyteh.migrate.names import python_name
from pyteh.migrate.translation import frames, models, operators, vectors
from pyteh.migrate.translation.kinds import VECTORS, Code, Kind, Scope, Stays, invoke, literal
from r_bridge.syntax import Call, Constant, Name, Node, Reserved, calls, word

RULES = operators.RULES | vectors.RULES | frames.RULES | models.RULES
PACKAGES = ("base", "stats", "utils", "randomForest", "gbm", "glmnet", "mice")
DRAWING = ("sample", "sample.int", "runif", "rnorm", "randomForest", "gbm", "cv.glmnet", "mice")
_IN_ORDER = ("c", "data.frame", *operators.RULES)  # R evaluates their arguments as written
_DESCRIBED = {
    "function": "a function definition",
    "{": "a block",
    "for": "a loop",
    "while": "a loop",
}
_BUILT_IN = {"T": True, "F": False, "pi": math.pi}


def _draws(node: Node | None) -> bool:
    return any(call.name in DRAWING for call in calls(node))


def _variable(scope: Scope, name: str) -> Code:
    if scope.columns is not None and name in scope.columns.kind.columns:
        return frames.column_of(scope.columns, name)
    if name in scope.barred:
        raise Stays(scope.barred[name])
    if name in scope.variables:
        return Code(python_name(name), scope.variables[name])
    if name in _BUILT_IN:
        return literal(_BUILT_IN[name])
    raise Stays(f"`{name}` is not a variable that the file is seen to make")


def _call(scope: Scope, call: Call) -> Code:
    name, function = call.name, call.function
    foreign = isinstance(function, Call) and word(function.values[0]) not in PACKAGES
    if name not in RULES or foreign:
        raise Stays(
            f"{_DESCRIBED.get(name) or f'`{name or deparse(function)[:40]}`'} has no translation"
        )
    if name in scope.blocked:
        raise Stays(scope.blocked[name])
    if name in scope.variables and scope.variables[name].shape == "unknown":
        raise Stays(f"the file may define its own `{name}`")
    if not call.arguments:
        raise Stays(f"this form of `{name}` has no translation")
    if name not in _IN_ORDER and sum(map(_draws, call.values)) > (name != "ifelse"):
        raise Stays("the order of its random draws is R's to decide")
    return RULES[name](scope, call)


def expression(scope: Scope, node: Node | None) -> Code:
    match node:
        case Name(name):
            return _variable(scope, name)
        case Constant(value) if type(value) is int:
            return invoke("r.as_integer", Kind("scalar", "number"), value)
        case Constant(value):
            return literal(value)
        case Reserved("NA"):
            return Code("r.NA", Kind("scalar", "logical"))
        case Call():
            return _call(scope, node)
    raise Stays("an argument is missing, NULL or of a special type")


def _target(scope: Scope, node: Node | None) -> str:
    if word(node) in scope.barred:
        raise Stays(scope.barred[word(node)])
    if not word(node):
        raise Stays("this form of assignment has no translation")
    return word(node)


def _column_target(scope: Scope, target: Node | None) -> tuple[str, str] | None:
    """The frame and column of `d$x` or `d[["x"]]`."""
    if not (isinstance(target, Call) and target.name in ("$", "[[") and len(target.values) == 2):
        return None
    owner, member = target.values
    scope.code(owner, "frame")
    name = word(member) if target.name == "$" else scope.fixed(member)
    return (_target(scope, owner), name) if isinstance(name, str) else None


def _set_column(scope: Scope, owner: str, name: str, value: Code | None, step: Any) -> str:
    kind, data = scope.variables[owner], python_name(owner)
    place, columns = f"{data}[{python_literal(name)}]", dict(kind.columns)
    if value is None:
        if columns.pop(name, None) is None:
            raise Stays(f"`{owner}` is not known to have a column `{name}`")
        line = f"del {place}"
    else:
        columns[name] = value.kind.element
        fits = value.kind.shape == "vector" and value.kind.rows == kind.rows
        if value.kind.shape == "scalar" and isinstance(value.kind.constant, float | str):
            line = f"{place} = {operators.as_float(value).text}"
        else:
            line = f"{place} = {value.text if fits else f'r.column({data}, {value})'}"
    scope.variables[owner] = replace(kind, columns=columns, made_by=step)
    return line


def _replaced(scope: Scope, old: Code, index: Node | None, value: Code) -> Code:
    where = scope.code(index, *VECTORS)
    if where.kind.element not in ("logical", "number", "double"):
        raise Stays("assignment by name has no translation")
    elements = (old.kind.element, value.kind.element)
    element = "factor" if elements[0] == "factor" else vectors.widest(*elements)
    return invoke("r.replace", Kind("vector", element), old, where, value)


def _assignment(scope: Scope, target: Node | None, source: Node | None, step: Any) -> str:
    if not isinstance(target, Call):
        name, value = _target(scope, target), scope.code(source)
        if value.kind.shape in ("nothing", "unknown", "table"):
            raise Stays(f"`{value.text}` is made in R, and its type is not known beforehand")
        scope.variables[name] = replace(value.kind, made_by=step)
        shared = value.kind.shape == "frame" and value.text.isidentifier()
        return f"{python_name(name)} = {value.text}{'.copy()' * shared}"
    if _draws(target) and _draws(source):
        raise Stays("the order of its random draws is R's to decide")
    if column := _column_target(scope, target):
        new = None if source == Reserved("NULL") else scope.code(source, *VECTORS)
        return _set_column(scope, *column, new, step)
    if target.name != "[" or any(label for label, _ in target.arguments):
        raise Stays(f"assignment through `{target.name}` has no translation")
    value = scope.code(source, *VECTORS)
    match target.values:
        case [Name() as owner, index]:
            value = _replaced(scope, scope.code(owner, *VECTORS), index, value)
            scope.variables[_target(scope, owner)] = replace(value.kind, made_by=step)
            return f"{python_name(owner.name)} = {value.text}"
        case [owner, index] if column := _column_target(scope, owner):
            old = scope.code(owner)
        case [Name() as owner, index, member] if isinstance(name := scope.fixed(member), str):
            old, column = frames.column_of(scope.code(owner, "frame"), name), (owner.name, name)
            if scope.code(index).kind.element != "logical":
                raise Stays("this assignment may add rows")
        case _:
            raise Stays("this form of assignment has no translation")
    value = _replaced(scope, old, index, value)
    return _set_column(
        scope, *column, Code(value.text, replace(value.kind, rows=old.kind.rows)), step
    )


def shown(scope: Scope, node: Node | None) -> Code:
    code = scope.code(node)
    if "print" in scope.blocked and code.kind.shape != "nothing":
        raise Stays(scope.blocked["print"])
    if code.kind.shape in ("unknown", "table", "formula", "forest", "gbm", "imputations"):
        raise Stays(f"R prints `{code.text}` in a way of its own")
    return code


def statement(scope: Scope, node: Node, step: Any) -> str:
    """A line of Python. Records in `scope` what the statement assigns."""
    if isinstance(node, Call) and node.name in ("<-", "=") and len(node.values) == 2:
        return _assignment(scope, node.values[0], node.values[1], step)
    if isinstance(node, Call) and node.function == Name("print") and len(node.values) == 1:
        return f"print({shown(scope, node.values[0]).text})"
    code = shown(scope, node)
    return code.text if code.kind.shape == "nothing" else f"r.show({code.text})"
