"""A whole statement as Python, and the test of it against what R did."""

import io
import re
from contextlib import redirect_stdout
from typing import Any

from pyteh.migrate.calls import Stays
from pyteh.migrate.comparison import compare
from pyteh.migrate.deparse import deparse
from pyteh.migrate.recording import Event, Recording, compare_shown
from pyteh.migrate.translation.core import Scope, matched
from pyteh.migrate.translation.indexing import assignment
from pyteh.migrate.translation.models import as_printed
from pyteh.migrate.translation.operators import piped
from r_bridge.syntax import Call, Node, word

_FOR_R_ALONE = {"library", "require", "options", "data", "rm", "par", "theme_set"}
_QUIET = {"suppressPackageStartupMessages", "suppressMessages", "suppressWarnings", "{"}
# What mice and gbm print as they work holds no result.
_PROGRESS = re.compile(r"iter imp variable(\n +\d+ +\d+ .*)*|Distribution not specified, .*")
_DESCRIBERS = ("str", "glimpse")


def is_housekeeping(node: Node | None) -> bool:
    """Whether a statement only sets R up."""
    if not isinstance(node, Call):
        return False
    if node.name in _QUIET:
        return all(map(is_housekeeping, node.values))
    return node.name in _FOR_R_ALONE or deparse(node.function).endswith("opts_chunk$set")


def statement(s: Scope, node: Node) -> list[str]:
    """Lines of Python. A value is shown by `display`."""
    name, parts = (node.name, node.values) if isinstance(node, Call) else ("", [])
    if name in ("<-", "="):
        value = s(parts[1])
        numbers = isinstance(value.value, list) and not any(isinstance(v, str) for v in value.value)
        return [
            assignment(
                s,
                parts[0],
                s.vector(value) if numbers and not isinstance(parts[0], Call) else value,
            )
        ]
    if name == "set.seed":
        kind = word(node.get("sample.kind")) if isinstance(node, Call) else ""
        kind = kind or getattr(s.space["rng"], "sample_kind", "Rejection")
        rounding = ', sample_kind="Rounding"' * (kind == "Rounding")
        return [f"rng = RandomStream({s(parts[0]).code}{rounding})"]
    if name in _DESCRIBERS:
        return [f"{s.vector(parts[0]).code}.info()"]
    if isinstance(node, Call) and name == "cat":
        given = [(f"{label}=" if label else "") + s(part).code for label, part in node.arguments]
        return [f"print({', '.join(given)})"]
    last = piped(node, parts[0]) if isinstance(node, Call) and name == "%>%" else None
    if last and last.name in ("print", "kable", *_DESCRIBERS):
        return statement(s, last)
    if isinstance(node, Call) and name in ("print", "kable"):
        caption = (
            [f"# {' '.join(word(node.get('caption')).split())}"] if node.get("caption") else []
        )
        return [*caption, f"display({as_printed(s, matched(node, 'x ...')['x']).code})"]
    return [f"display({as_printed(s, node).code})"]


def check(lines: list[str], event: Event, recording: Recording, space: dict[str, Any]) -> None:
    """Run the lines in `space`. Raises Stays unless they change, show and draw what R did."""
    shown: list[Any] = []
    space["display"], start = shown.append, space["rng"] and space["rng"].state
    with redirect_stdout(io.StringIO()) as printed:
        exec("\n".join(lines), space)
    rows = [*recording.compare_writes([event], space, dict(event["writes"]))]
    rows.append(recording.compare_stream(space["rng"], event["stream"] or start))
    if not lines[0].endswith(".info()"):
        rows += compare_shown("what it shows", shown, recording.shown(event))
        text = _PROGRESS.sub("", event["printed"])
        rows += [] if shown else [compare("what it prints", printed.getvalue(), text)]
    for name, verdict, detail in rows:
        if verdict in ("differs", "not compared"):
            raise Stays(f"Python's translation differs from R in {name} ({detail})")
