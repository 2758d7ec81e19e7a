"""Placed steps as a Jupyter notebook."""

import io
import re
import textwrap
import tokenize
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

from nbformat import NotebookNode, v4

from pyteh.migrate.deparse import deparse, python_literal
from pyteh.migrate.document import Chunk, Document
from pyteh.migrate.inline import INLINE
from pyteh.migrate.names import python_name
from pyteh.migrate.placement import RUN_OPTIONS
from pyteh.migrate.steps import Section, Step
from pyteh.migrate.translation.effects import assigned
from r_bridge.syntax import Constant, word

_WIDTH = 96
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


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


def wrapped(line: str, indent: str = "") -> str:
    """A long line of Python, broken at the commas of its longest list."""
    fits = len(indent + line) <= _WIDTH or line.startswith("#")
    cuts = [] if fits else _widest_brackets(line)
    if not cuts or cuts[-1] - cuts[0] < 20:
        return indent + line
    items, inner = [line[a : b - 1].strip() for a, b in pairwise(cuts)], f"{indent}    "
    together = ", ".join(items)
    if len(inner + together) <= _WIDTH or len(items) == 1:
        body = wrapped(together, inner)
    else:
        body = "\n".join(f"{wrapped(item, inner)}," for item in items)
    return f"{indent}{line[: cuts[0]]}\n{body}\n{indent}{line[cuts[-1] - 1 :]}"


def fenced(code: str, language: str) -> str:
    fence = "`" * max(3, 1 + max(map(len, re.findall(r"`+", code)), default=0))
    return f"{fence}{language}\n{code}\n{fence}"


def _python(step: Step) -> list[str]:
    code, lead = [wrapped(line) for line in step.python or ()], [line.strip() for line in step.lead]
    notes = [
        f"# {line}"
        for note in dict.fromkeys(step.notes)
        for line in textwrap.wrap(f"Note: {note}.", _WIDTH - 2)
    ]
    if len(code) == len(step.comments) == 1 and "\n" not in code[0]:
        return [*lead, *notes, f"{code[0]}  {step.comments[0]}"]
    return [*lead, *step.comments, *notes, *code]


def _display(section: Section) -> dict[str, Any]:
    """Metadata by which Jupyter and nbconvert hide what knitr would have hidden."""
    options, off = section.options, Constant(False)
    left_out = options.get("include") == off
    hidden, tags = {}, []
    if left_out or options.get("echo") == off:
        hidden["source_hidden"] = True
        tags.append("remove-cell" if left_out else "remove-input")
    return {"jupyter": hidden, "tags": tags} if tags else {}


def _languages(steps: list[Step]) -> list[bool]:
    """Whether each step is Python. Closing comments go with the step before them."""
    python = [step.python is not None for step in steps]
    return python if len(steps) < 2 or steps[-1].nodes else [*python[:-1], python[-2]]


def _code_cells(section: Section, chunk: Chunk, *, script: bool) -> Iterator[NotebookNode]:
    given = [
        f"{name}={deparse(section.options[name])}"
        for name in RUN_OPTIONS
        if name in section.options
    ]
    silent = section.options.get("results") in (Constant("hide"), Constant(False))
    continued = script
    sides = zip(_languages(section.steps), section.steps, strict=True)
    for python, run in groupby(sides, key=lambda side: side[0]):
        steps = [step for _, step in run]
        original = "\n".join(step.source for step in steps).strip("\n")
        metadata = _display(section) | {"pyteh": _origin(chunk, section, steps)}
        if python:
            source = "\n".join(line for step in steps for line in _python(step)).strip("\n")
            metadata["pyteh"]["r"] = original
            if silent or section.options.get("include") == Constant(False):
                metadata["jupyter"] = metadata.get("jupyter", {}) | {"outputs_hidden": True}
                metadata["tags"] = [*metadata.get("tags", []), "remove-output"]
        else:
            options = ", ".join(given + ["continued=TRUE"] * continued)
            source, continued = f"%%R {options}".rstrip() + f"\n{original}", True
        yield v4.new_code_cell(source, metadata=metadata)


def _origin(chunk: Chunk | None, section: Section, steps: list[Step]) -> dict[str, Any]:
    origin: dict[str, Any] = {"from": str(steps[0].place if steps else section.block.place)}
    if any(step.approximate for step in steps):
        origin["approximate"] = True
    if chunk is not None:
        origin |= {"chunk": str(chunk.place), "label": chunk.label}
        origin["options"] = {name: deparse(value) for name, value in section.options.items()}
    return origin


def _chunk_cells(section: Section, chunk: Chunk, *, script: bool) -> Iterator[NotebookNode]:
    if section.steps:
        yield from _code_cells(section, chunk, script=script)
    elif chunk.code.strip() or chunk.fault:
        remark = f"*Not run. {chunk.fault.place}: {chunk.fault.text}*\n\n" if chunk.fault else ""
        header = (
            f"`` {{{chunk.engine} {chunk.header}}} ``\n\n" if chunk.fault and chunk.header else ""
        )
        metadata = {"pyteh": _origin(chunk, section, [])}
        yield v4.new_markdown_cell(
            remark + header + fenced(chunk.code, chunk.engine), metadata=metadata
        )
    caption = section.options.get("fig.cap")
    if isinstance(caption, Constant) and word(caption).strip():
        yield v4.new_markdown_cell(f"*{word(caption).strip()}*")


def _prose_cell(section: Section, text: str) -> NotebookNode:
    text = text.strip("\n")
    if not section.steps:
        return v4.new_markdown_cell(text)
    (step,) = section.steps
    origin = _origin(None, section, section.steps)
    metadata = {"jupyter": {"source_hidden": True}, "tags": ["remove-input"], "pyteh": origin}
    if step.python is None:
        return v4.new_code_cell(f"%%Rtext\n{text}", metadata=metadata)
    origin["r"] = text
    template = "{}".join(re.sub(r"[{}]", r"\g<0>\g<0>", part) for part in INLINE.split(text)[::2])
    lines = "\n".join(f"    {python_literal(line)}" for line in re.findall(r".*\n|.+", template))
    values = "".join(f"{wrapped(code, '    ')},\n" for code in step.python)
    return v4.new_code_cell(f"r.markdown(\n{lines},\n{values})", metadata=metadata)


def _setup(document: Document, sections: list[Section], folder: str | None) -> NotebookNode:
    steps = [step for section in sections for step in section.steps if step.python]
    names = sorted({name for step in steps for node in step.nodes for name in assigned(node)})
    pairs = [f'"{python_name(n)}": {python_literal(n)}' for n in names if python_name(n) != n]
    options = [f"folder={python_literal(folder)}"] if folder else []
    options += [f"r_names={{{', '.join(pairs)}}}"] * bool(pairs) + [
        "script=True"
    ] * document.is_script
    start = wrapped(f"r.start({', '.join(options)})")
    remark = "# `r` has R's functions for pandas' objects. Indices count from 1, as they do in R."
    source = f"{remark}\nfrom pyteh.migrate import runtime as r\n\n{start}"
    return v4.new_code_cell(source, metadata={"pyteh": {"setup": True}})


def notebook(
    document: Document, sections: list[Section], *, folder: str | None, approximate: set[str]
) -> NotebookNode:
    """`folder` is where the notebook must work, if not in its own."""
    cells: list[NotebookNode] = []
    for section in sections:
        if isinstance(section.block, Chunk):
            cells += _chunk_cells(section, section.block, script=document.is_script)
        else:
            cells.append(_prose_cell(section, section.block.text))
    first_code = next((at for at, cell in enumerate(cells) if cell.cell_type == "code"), len(cells))
    cells.insert(first_code, _setup(document, sections, folder))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # so that the same file gives the same notebook
    origin = {
        "source": document.path.name,
        "yaml": document.front_text,
        "approximate": sorted(approximate),
    }
    metadata = {"kernelspec": _KERNEL, "language_info": {"name": "python"}, "pyteh": origin}
    return v4.new_notebook(cells=cells, metadata=metadata)
