"""R's model formulas, and the design matrices that R builds from them.

A formula holds names, `.`, 0 and 1, the operators `+ - * : ^`, brackets, `I(x^2)` for any whole
power, and the functions in FUNCTIONS applied to a name.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyteh.columns import is_factor
from pyteh.errors import InputError, listing, suggestion
from pyteh.migrate.names import python_name, quoted
from pyteh.migrate.runtime import arithmetic, factors
from pyteh.migrate.runtime.values import (
    Matrix,
    as_vector,
    counting,
    matrix,
    numbers,
    texts,
    type_of,
)

FUNCTIONS = {
    "factor": factors.factor,
    "as.factor": factors.as_factor,
    "as.numeric": factors.as_numeric,
    **{name: getattr(arithmetic, name) for name in ("log", "log2", "log10", "sqrt", "exp")},
}
_NAME = r"`[^`\\]+`|(?:[^\W\d]|\.)[\w.]*"
_TOKEN = re.compile(rf"I\((?:{_NAME})\^\d+\)|[\w.]+\((?:{_NAME})\)|{_NAME}|\d+|\S")

# Where a name that the data lack is looked up, as R looks in the formula's environment.
namespaces: list[Mapping[str, Any]] = []

Term = frozenset[str]
_INTERCEPT: Term = frozenset()


class Terms(NamedTuple):
    response: str | None
    variables: list[str]  # in order of appearance, even those whose terms were taken out
    terms: list[tuple[str, ...]]
    intercept: bool


class _Reader:
    """Recursive descent over the right-hand side."""

    def __init__(self, tokens: list[str], dot: list[str], variables: list[str]) -> None:
        self.tokens, self.dot, self.variables = [*tokens, ""], dot, variables
        self.intercept = True

    def _next_is(self, *symbols: str) -> str:
        return self.tokens.pop(0) if self.tokens[0] in symbols else ""

    def sum(self, *, outermost: bool = False) -> list[Term]:
        terms: list[Term] = []
        sign = self._next_is("+", "-") or "+"
        while sign:
            if outermost and (number := self._next_is("0", "1")):
                self.intercept = (number == "1") == (sign == "+")
            elif sign == "+":
                terms += self._product()
            else:
                dropped = self._product()
                terms = [term for term in terms if term not in dropped]
            sign = self._next_is("+", "-")
        return list(dict.fromkeys(terms))

    def _product(self) -> list[Term]:
        terms = self._interaction()
        while self._next_is("*"):
            right = self._interaction()
            terms = list(dict.fromkeys([*terms, *right, *_crossed(terms, right)]))
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._power()
        while self._next_is(":"):
            terms = _crossed(terms, self._power())
        return terms

    def _power(self) -> list[Term]:
        terms = base = self._atom()
        if self._next_is("^"):
            degree = self._next_is(*"23456789")
            if not degree:
                raise ValueError(self.tokens[0])
            for _ in range(int(degree) - 1):
                terms = _crossed(base, terms)
        return terms

    def _atom(self) -> list[Term]:
        if self._next_is("("):
            terms = self.sum()
            if not terms or not self._next_is(")"):
                raise ValueError(self.tokens[0])
            return terms
        token = self.tokens.pop(0)
        found = self.dot if token == "." else [_variable(token)]
        self.variables += [name for name in found if name not in self.variables]
        return [frozenset([name]) for name in found]


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return list(dict.fromkeys(a | b for a, b in product(left, right)))


def _split(variable: str) -> tuple[str, str, int]:
    """A variable's function, column and power."""
    parts = re.fullmatch(rf"(?:([\w.]+)\()?({_NAME})(?:\^(\d+))?\)?", variable)
    if not parts or parts[2] == "." or (parts[1] and parts[1] not in FUNCTIONS and not parts[3]):
        raise ValueError(variable)
    return parts[1] or "", parts[2].strip("`"), int(parts[3] or 1)


def column_of(variable: str) -> str:
    return variable[1:-1] if variable.startswith("`") else _split(variable)[1]


def _variable(token: str) -> str:
    function, name, _ = _split(token)
    return token if function else quoted(name)


def read_formula(formula: str, columns: list[str]) -> Terms:
    """The formula's terms in R's order. `columns` are what a dot stands for."""
    tokens = _TOKEN.findall(formula)
    try:
        response = None if tokens[0] == "~" else _variable(tokens.pop(0))
        if tokens.pop(0) != "~":
            raise ValueError(formula)
        dot = [quoted(name) for name in columns if response is None or name != column_of(response)]
        reader = _Reader(tokens, dot, [])
        terms = reader.sum(outermost=True)
        if reader.tokens != [""] or response in reader.variables:
            raise ValueError(reader.tokens[0])
    except (ValueError, IndexError):
        raise InputError(
            f"The formula {formula!r} is beyond pyteh. Fit it in a %%R cell."
        ) from None
    ordered = [tuple(sorted(term, key=reader.variables.index)) for term in sorted(terms, key=len)]
    return Terms(response, reader.variables, ordered, reader.intercept)


def _lookup(name: str, data: pd.DataFrame | None) -> Any:
    if data is not None and name in data.columns:
        return data[name]
    for namespace in namespaces:
        if python_name(name) in namespace:
            return namespace[python_name(name)]
    known = [] if data is None else data.columns
    raise InputError(f"There is no column or variable {name!r}.{suggestion(name, known)}")


def model_frame(variables: list[str], data: pd.DataFrame | None) -> pd.DataFrame:
    """A column for each variable, with every row."""
    found = {}
    for variable in variables:
        function, name, power = ("", variable[1:-1], 1) if variable[0] == "`" else _split(variable)
        values = as_vector(_lookup(name, data))
        if function:
            values = (
                arithmetic.power(values, power) if function == "I" else FUNCTIONS[function](values)
            )
        found[variable] = values
    if len({len(values) for values in found.values()}) > 1:
        raise InputError(f"The variables {listing(found)} differ in length.")
    first = next(iter(found.values()), None)
    if data is not None and (first is None or len(first) == len(data)):
        index = data.index
    else:
        index = counting(0) if first is None else first.index.rename(None)
    return pd.DataFrame({name: values.array for name, values in found.items()}, index=index)


def _polynomials(count: int) -> tuple[np.ndarray, list[str]]:
    """R's contrasts for an ordered factor."""
    q, r = np.linalg.qr(np.vander(np.arange(count) - (count - 1) / 2, increasing=True))
    endings = [".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, count))]
    return (q * np.sign(np.diag(r)))[:, 1:], endings[: count - 1]


@dataclass(frozen=True)
class Coding:
    """How a model frame becomes a design matrix, for the fit and for new data alike."""

    terms: Terms
    factors: dict[str, pd.CategoricalDtype]

    @classmethod
    def of(cls, terms: Terms, frame: pd.DataFrame, *, drop_unused: bool) -> "Coding":
        found = {}
        for name in dict.fromkeys(name for term in terms.terms for name in term):
            values = frame[name]
            if type_of(values) == "logical":
                found[name] = pd.CategoricalDtype(["FALSE", "TRUE"])
            elif type_of(values) in ("text", "factor"):
                keep = is_factor(values) and not drop_unused
                found[name] = (values if keep else factors.factor(values)).dtype
                if len(found[name].categories) < 2:
                    raise InputError(f"{name} has fewer than two levels. Take it out of the model.")
        return cls(terms, found)

    def _block(
        self, name: str, values: pd.Series, *, contrasts: bool
    ) -> tuple[np.ndarray, list[str]]:
        if name not in self.factors:
            return numbers(values)[:, None], [name]
        levels = list(self.factors[name].categories)
        cells = texts(values)
        if unknown := set(cells) - {*levels, None}:
            raise InputError(
                f"{name} has levels that the model never saw: {listing(sorted(unknown, key=str))}."
            )
        table = np.eye(len(levels))
        if contrasts and self.factors[name].ordered:
            table, endings = _polynomials(len(levels))
        else:
            table, endings = table[:, contrasts:], levels[contrasts:]
        table = np.vstack([table, np.full(table.shape[1], np.nan)])
        places = pd.Index(levels).get_indexer(cells)
        return table[places], [name + ending for ending in endings]

    def design(self, frame: pd.DataFrame) -> tuple[Matrix, np.ndarray]:
        """The matrix, and each column's term, from 1; the intercept's is 0."""
        intercept = self.terms.intercept
        columns = [("(Intercept)", np.ones(len(frame)), 0)] if intercept else []
        earlier = [_INTERCEPT]
        first_factor = not intercept
        for number, term in enumerate(self.terms.terms, 1):
            built: list[tuple[list[str], Any]] = [([], 1.0)]
            for name in term:
                # A factor needs all its levels unless the rest of the term is in the model already.
                contrasts = any(set(term) - {name} <= other for other in earlier)
                if first_factor and name in self.factors:
                    contrasts = first_factor = False
                block, labels = self._block(name, frame[name], contrasts=contrasts)
                built = [
                    ([*names, label], values * block[:, place])
                    for place, label in enumerate(labels)
                    for names, values in built
                ]
            columns += [(":".join(names), values, number) for names, values in built]
            earlier.append(frozenset(term))
        labels, values, term_numbers = map(list, zip(*columns, strict=True))
        return matrix(np.column_stack(values), frame.index, labels), np.array(term_numbers)


def frame_of(formula: str, data: pd.DataFrame | None) -> tuple[Terms, pd.DataFrame]:
    data = pd.DataFrame(data) if isinstance(data, dict) else data
    terms = read_formula(formula, [] if data is None else list(data.columns))
    return terms, model_frame([*filter(None, [terms.response]), *terms.variables], data)


def model_matrix(formula: str, data: pd.DataFrame | None = None) -> Matrix:
    """As in R, a row with a missing value is left out."""
    terms, frame = frame_of(formula, data)
    frame = frame.dropna()
    return Coding.of(terms, frame, drop_unused=False).design(frame)[0]
