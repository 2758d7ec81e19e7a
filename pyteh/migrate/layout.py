"""Written Python, laid out as a person would write it."""

import ast
import io
import tokenize
from contextlib import suppress
from itertools import pairwise

from pyteh.migrate.deparse import python_literal

_WIDTH = 96


def _widest_brackets(line: str) -> list[int]:
    """Where the longest bracketed list opens, where each of its commas is, and where it closes."""
    depth, groups = 0, []
    for token in tokenize.generate_tokens(io.StringIO(line).readline):
        if token.type == tokenize.OP:
            depth -= token.string in ")]}"
            if depth == 0 and token.string in "([{":
                groups.append([token.end[1]])
            elif (depth, token.string) == (1, ",") or (depth == 0 and token.string in ")]}"):
                groups[-1].append(token.end[1])
            depth += token.string in "([{"
    return max(groups, key=lambda cuts: cuts[-1] - cuts[0], default=[])


def _is_whole(item: str) -> bool:
    """Whether this could stand alone in a call or a dictionary. A comprehension cannot."""
    for form in ("f({}, **_)", "{{{}, **_}}"):
        with suppress(SyntaxError):
            return bool(ast.parse(form.format(item)))
    return False


def wrapped(line: str, indent: str = "") -> str:
    """A long line of Python, broken at the commas of its longest list."""
    fits = len(indent + line) <= _WIDTH or line.startswith("#")
    cuts = [] if fits else _widest_brackets(line)
    if not cuts or cuts[-1] - cuts[0] < 20:
        return indent + line
    items, inner = [line[a : b - 1].strip() for a, b in pairwise(cuts)], f"{indent}    "
    if not all(map(_is_whole, items)):  # The commas are those of a `for` or a `lambda`.
        items = [line[cuts[0] : cuts[-1] - 1]]
    together = ", ".join(items)
    if len(inner + together) <= _WIDTH or len(items) == 1:
        body = wrapped(together, inner)
    else:
        body = "\n".join(f"{wrapped(item, inner)}," for item in items)
    return f"{indent}{line[: cuts[0]]}\n{body}\n{indent}{line[cuts[-1] - 1 :]}"


def _chain(node: ast.expr) -> list[str]:
    """A run of method calls, cut before each call."""
    if isinstance(node, ast.Subscript) and isinstance(node.value, ast.Call):
        *earlier, last = _chain(node.value)
        return [*earlier, last + plain(node).removeprefix(plain(node.value))]
    inner = node.func if isinstance(node, ast.Call) else getattr(node, "value", None)
    if not isinstance(inner, ast.Attribute) or not isinstance(
        inner.value, ast.Call | ast.Subscript
    ):
        return [plain(node)]
    return [*_chain(inner.value), plain(node).removeprefix(plain(inner.value))]


def plain(tree: ast.AST) -> str:
    """Code with no needless brackets, and with double quotes."""
    text = ast.unparse(tree).replace("1e-08", "1e-8")
    for token in reversed(list(tokenize.generate_tokens(io.StringIO(text).readline))):
        if token.type == tokenize.STRING and '"' not in (value := ast.literal_eval(token.string)):
            text = text[: token.start[1]] + python_literal(value) + text[token.end[1] :]
    return text


def _laid_out(line: str, indent: str) -> str:
    """In a long run of method calls, each has a line."""
    (statement,) = ast.parse(line).body
    line, value = plain(statement), getattr(statement, "value", None)
    links = _chain(value) if value and len(indent + line) > _WIDTH else []
    if len(links) < 3:
        return wrapped(line, indent)
    body = "\n".join(wrapped(link, f"{indent}    ") for link in links)
    return f"{indent}{line.removesuffix(''.join(links))}(\n{body}\n{indent})"


def tidy(line: str, indent: str = "") -> str:
    """One statement. It has been checked as it stands, so no layout may change what it says."""
    if line.startswith("#"):
        return line
    with suppress(SyntaxError, tokenize.TokenError):
        text = _laid_out(line, indent)
        if ast.dump(ast.parse(text.lstrip())) == ast.dump(ast.parse(line)):
            return text
    return indent + line
