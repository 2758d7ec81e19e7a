"""Operators. Python's own is used only where it is sure to act as R's does."""

import operator
from dataclasses import replace
from typing import Any

from pyteh.migrate.translation.kinds import (
    AND,
    ATOM,
    NUMERIC,
    OR,
    POWER,
    PRODUCT,
    SIGN,
    SUM,
    VECTORS,
    Code,
    Kind,
    Rule,
    Scope,
    Stays,
    invoke,
    new_rows,
)
from r_bridge.syntax import Call

_ARITHMETIC = {
    "+": ("add", SUM, operator.add),
    "-": ("subtract", SUM, operator.sub),
    "*": ("multiply", PRODUCT, operator.mul),
    "/": ("divide", PRODUCT, operator.truediv),
}
_COMPARISONS = {
    "==": "equal",
    "!=": "unequal",
    "<": "less",
    "<=": "at_most",
    ">": "greater",
    ">=": "at_least",
}


def _sides(scope: Scope, call: Call) -> tuple[Code, Code]:
    if len(call.values) != 2:
        raise Stays(f"this form of `{call.name}` has no translation")
    return scope.code(call.values[0], *VECTORS), scope.code(call.values[1], *VECTORS)


def _aligned(a: Code, b: Code) -> bool:
    return "scalar" in (a.kind.shape, b.kind.shape) or a.kind.rows == b.kind.rows


def _result(a: Code, b: Code, element: str) -> Kind:
    if a.kind.shape == b.kind.shape == "scalar":
        return Kind("scalar", element)
    longer = b if a.kind.shape == "scalar" else a
    return Kind("vector", element, longer.kind.rows if _aligned(a, b) else new_rows())


def _is_int(code: Code) -> bool:
    """Whether R's double may be an int in Python."""
    return isinstance(code.kind.constant, float) and code.kind.constant.is_integer()


def as_float(code: Code) -> Code:
    if not _is_int(code):
        return code
    if code.text.lstrip("-").isdigit():
        return replace(code, text=f"{code.text}.0")
    return Code(f"float({code.text})", code.kind)


def _signed(scope: Scope, call: Call) -> Code:
    x = scope.code(call.values[0], *VECTORS)
    if x.kind.element not in NUMERIC:
        raise Stays(f"`{x.text}` is not known to be a number")
    constant: Any = x.kind.constant
    if call.name == "+":
        return x
    if constant is not None:
        constant = tuple(-cell for cell in constant) if isinstance(constant, tuple) else -constant
    return Code(f"-{x.within(POWER)}", replace(x.kind, constant=constant), SIGN)


def _arithmetic(scope: Scope, call: Call) -> Code:
    if len(call.values) == 1 and call.name in "+-":
        return _signed(scope, call)
    a, b = _sides(scope, call)
    name, looseness, function = _ARITHMETIC[call.name]
    elements = {a.kind.element, b.kind.element}
    if elements & {"text", "factor"}:
        raise Stays("this is arithmetic on text or a factor")
    kind = _result(a, b, "double" if "double" in elements or name == "divide" else "number")
    may_overflow = kind.element == "number" and name == "multiply"
    if not (elements <= set(NUMERIC) and _aligned(a, b)) or may_overflow or b.kind.constant == 0:
        return invoke(f"r.{name}", kind, a, b)
    if isinstance(a.kind.constant, float) and isinstance(b.kind.constant, float):
        kind = replace(kind, constant=function(a.kind.constant, b.kind.constant))
    elif "number" in elements and name != "divide":  # The result is R's double, not an integer.
        a, b = as_float(a), as_float(b)
    return Code(f"{a.within(looseness)} {call.name} {b.within(looseness - 1)}", kind, looseness)


def _power(scope: Scope, call: Call) -> Code:
    a, b = _sides(scope, call)
    kind = _result(a, b, "double")
    if a.kind.element in NUMERIC and a.kind.constant is None and _is_int(b) and b.kind.constant > 0:
        exponent = b if a.kind.element == "double" else as_float(b)
        return Code(f"{a.within(ATOM)} ** {exponent.within(ATOM)}", kind, POWER)
    return invoke("r.power", kind, a, b)


def _helper(name: str, element: str) -> Rule:
    def rule(scope: Scope, call: Call) -> Code:
        a, b = _sides(scope, call)
        return invoke(f"r.{name}", _result(a, b, element), a, b)

    return rule


def _logic(scope: Scope, call: Call) -> Code:
    a, b = _sides(scope, call)
    name, looseness = ("both", AND) if call.name == "&" else ("either", OR)
    kind = _result(a, b, "logical")
    traits = {(side.kind.shape, side.kind.element, side.kind.rows) for side in (a, b)}
    if traits == {("vector", "logical", a.kind.rows)}:
        return Code(f"{a.within(SIGN)} {call.name} {b.within(SIGN)}", kind, looseness)
    return invoke(f"r.{name}", kind, a, b)


def _not(scope: Scope, call: Call) -> Code:
    x = scope.code(call.values[0], *VECTORS)
    return invoke("r.negate", Kind(x.kind.shape, "logical", x.kind.rows), x)


def _is_in(scope: Scope, call: Call) -> Code:
    return invoke("r.is_in", Kind("vector", "logical"), *_sides(scope, call))


def counted(length: Code | None) -> tuple[Any, ...]:
    """The mark of an unnamed vector of this length."""
    constant = None if length is None else length.kind.constant
    return ("rows", "of length", constant) if isinstance(constant, float) else new_rows(named=False)


def _sequence(scope: Scope, call: Call) -> Code:
    first, last = _sides(scope, call)
    if not {first.kind.element, last.kind.element} <= set(NUMERIC):
        raise Stays("the ends of this sequence are not known to be numbers")
    kind = Kind("vector", "number", counted(last if first.kind.constant == 1 else None))
    if _is_int(first) and _is_int(last):
        cells = range(int(first.kind.constant), int(last.kind.constant) + 1)
        if len(cells) > 10**7:
            raise Stays("R keeps a sequence this long without storing it")
        kind = replace(kind, constant=tuple(map(float, cells)) if 0 < len(cells) <= 1000 else None)
    return invoke("r.seq", kind, first, last)


RULES: dict[str, Rule] = {
    **dict.fromkeys(_ARITHMETIC, _arithmetic),
    **{symbol: _helper(name, "logical") for symbol, name in _COMPARISONS.items()},
    "%%": _helper("remainder", "number"),
    "%/%": _helper("quotient", "number"),
    "^": _power,
    "&": _logic,
    "|": _logic,
    "!": _not,
    "%in%": _is_in,
    ":": _sequence,
    "(": lambda scope, call: scope.code(call.values[0]),
}
