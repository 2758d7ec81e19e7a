"""What is known of a value without running anything, and the Python text that makes it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from pyteh.migrate.deparse import python_literal
from r_bridge.syntax import Call, Node


class Stays(Exception):
    """This must stay in R. The message says why."""


VECTORS = ("scalar", "vector")
PLAIN = (*VECTORS, "frame", "matrix")
# R made these, and Python only reads them: a data frame with any columns, and anything at all.
FROM_R = ("table", "unknown")
NUMERIC = ("double", "number")  # a "number" may be an integer

_serial = count()


def new_rows(*, named: bool = True) -> tuple[Any, ...]:
    """A mark that no other value has. Values with equal marks have equal pandas indices."""
    return ("named" if named else "rows", next(_serial))


@dataclass(frozen=True)
class Kind:
    shape: str  # one of PLAIN or FROM_R; any other is a model, or the like, that cannot cross to R
    element: str = "unknown"  # or "double", "number", "logical", "text", "factor"
    rows: tuple[Any, ...] = field(default_factory=new_rows)
    constant: Any = None  # the value, if the source settles it; a tuple for a vector
    columns: Mapping[str, str] = field(default_factory=dict)  # a frame's, with their elements
    made_by: Any = None  # the step that assigned it

    @property
    def crosses(self) -> bool:
        return self.shape in (*PLAIN, *FROM_R)


ATOM, POWER, SIGN, PRODUCT, SUM, AND, OR = range(7)


@dataclass(frozen=True)
class Code:
    text: str
    kind: Kind
    looseness: int = ATOM
    as_list: str | None = None  # a plainer spelling, for where it is a function's argument

    def within(self, looseness: int) -> str:
        return self.text if self.looseness <= looseness else f"({self.text})"

    def __str__(self) -> str:
        return self.as_list or self.text


def literal(value: Any) -> Code:
    element = {bool: "logical", str: "text", float: "double"}[type(value)]
    text = python_literal(value)
    return Code(text, Kind("scalar", element, constant=value), SIGN if text[0] == "-" else ATOM)


def invoke(function: str, kind: Kind, *arguments: Any, **options: Any) -> Code:
    """A call. An option that is None is left out."""
    given = [f"{name}={value}" for name, value in options.items() if value is not None]
    return Code(f"{function}({', '.join([*map(str, arguments), *given])})", kind)


@dataclass
class Scope:
    """The variables at one point of the file."""

    folder: Path
    read: Callable[["Scope", Node | None], Code]
    variables: dict[str, Kind] = field(default_factory=dict)
    barred: dict[str, str] = field(default_factory=dict)  # variables that only R may touch, and why
    blocked: dict[str, str] = field(default_factory=dict)  # the same for functions
    columns: Code | None = None  # the frame whose columns are in scope, as in subset()
    notes: list[str] = field(default_factory=list)
    written: set[str] = field(
        default_factory=set
    )  # text that earlier R code may have used as a path

    def code(self, node: Node | None, *shapes: str) -> Code:
        """The node's translation, which must have one of these shapes, if any are given."""
        code = self.read(self, node)
        if shapes and code.kind.shape not in shapes:
            if code.kind.shape in FROM_R:
                raise Stays(f"`{code.text}` is made in R, and its type is not known beforehand")
            raise Stays(f"this use of `{code.text}` has no translation")
        return code

    def setting(self, node: Node | None) -> Code | None:
        """An argument that R itself requires to be a plain vector, so that R may have made it."""
        return None if node is None else self.code(node, *VECTORS, "unknown")

    def fixed(self, node: Node | None, *allowed: Any, default: Any = None) -> Any:
        """The value of an argument that must be known now."""
        if node is None:
            return default
        value = self.code(node).kind.constant
        if value is None or (allowed and value not in allowed):
            raise Stays("an option is computed, or has a value with no translation")
        return value


def bind(call: Call, positional: str, named: str = "") -> dict[str, Node]:
    """Match arguments as R does: by name, then by position. Any other argument stays in R.

    `positional` must be the start of the function's own parameters. A `_` is one with no translation.
    """
    order, bound = positional.split(), {}
    for label, value in call.arguments:
        if label and (label in bound or label not in (*order, *named.split())):
            raise Stays(f"the argument `{label}` of `{call.name}` has no translation")
        if label:
            bound[label] = value
    free = [name for name in order if name not in bound]
    for label, value in call.arguments:
        if not label and (not free or free[0] == "_"):
            raise Stays(f"this form of `{call.name}` has no translation")
        if not label:
            bound[free.pop(0)] = value
    return {name: value for name, value in bound.items() if value is not None}


Rule = Callable[[Scope, Call], Code]
