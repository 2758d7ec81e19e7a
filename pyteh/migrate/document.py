"""An R Markdown or Quarto file, or an R script, as prose and parsed chunks."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from pyteh.errors import InputError, listing
from pyteh.migrate.chunk_options import header_options, read_yaml, split_pipe_options
from r_bridge.syntax import Constant, Node, Parsed, calls, parse, word

ENDINGS = (".rmd", ".qmd", ".rmarkdown", ".r")
_OPENING = re.compile(r"([\t >]*)(`{3,})\s*\{([A-Za-z0-9_]+)((?:[ ,].*)?)\}\s*")
_CLOSING = re.compile(r"([\t >]*)(`{3,})\s*")
_REFERENCE = re.compile(r"(?m)^\s*<<(.+)>>[ \t]*$")


class Place(NamedTuple):
    line: int
    file: str = ""  # a child document's name

    def __str__(self) -> str:
        return f"line {self.line}" + (f" of {self.file}" if self.file else "")

    def plus(self, lines: int) -> "Place":
        return Place(self.line + lines, self.file)


class Problem(NamedTuple):
    place: Place
    text: str

    def __str__(self) -> str:
        return f"{self.place}: {self.text}"


@dataclass(frozen=True, eq=False)
class Prose:
    place: Place
    text: str


@dataclass(frozen=True, eq=False)
class Chunk:
    place: Place  # of its header
    code: str
    code_place: Place
    engine: str = "r"
    header: str = ""  # its label and options as written
    label: str = ""
    options: dict[str, Node] = field(default_factory=dict)
    parsed: Parsed = field(default_factory=Parsed)
    fault: Problem | None = None  # why it cannot run


@dataclass(frozen=True)
class Document:
    path: Path
    front: dict[str, Any]
    front_text: str
    blocks: list[Prose | Chunk]
    problems: list[Problem]

    @property
    def is_script(self) -> bool:
        return self.path.suffix.lower() == ".r"

    @property
    def chunks(self) -> list[Chunk]:
        return [block for block in self.blocks if isinstance(block, Chunk)]


def read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path.name} is not UTF-8: line {line} holds the byte {raw[error.start]:#x}. Save it "
            "again as UTF-8 (in RStudio: File, Save with Encoding)."
        ) from None
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file. Save it again as UTF-8.")
    return re.sub(r"\r\n?", "\n", text)


def _split_front(text: str) -> tuple[str, int]:
    """The YAML header, and the number of lines that it takes up."""
    found = re.match(r"\s*---[ \t]*\n(?![ \t]*\n)(.*?\n)(?:---|\.\.\.)[ \t]*(?:\n|$)", text, re.S)
    return (found[1], found[0].rstrip("\n").count("\n") + 1) if found else ("", 0)


def _markdown_blocks(lines: list[str], at: int, file: str) -> Iterator[Prose | Chunk]:
    """As in knitr, a chunk ends at a fence like its own, or at the next such chunk's start."""
    while at < len(lines):
        start, opening = at, _OPENING.fullmatch(lines[at])
        at += 1
        if not opening:
            while at < len(lines) and not _OPENING.fullmatch(lines[at]):
                at += 1
            yield Prose(Place(start + 1, file), "\n".join(lines[start:at]))
            continue
        indent, fence, engine, header = opening.groups()
        ends = (
            (number, found)
            for number in range(at, len(lines))
            if (found := _CLOSING.fullmatch(lines[number]) or _OPENING.fullmatch(lines[number]))
            and found[2] == fence
            and (found[1] == indent or found.re is _CLOSING)
        )
        end, found = next(ends, (len(lines), None))
        body = [
            line.removeprefix(indent) if line != indent.rstrip() else "" for line in lines[at:end]
        ]
        at = end + (found is not None and found.re is _CLOSING)
        place = Place(start + 1, file)
        yield Chunk(place, "\n".join(body), place.plus(1), engine.lower(), header.strip(" ,"))


def _script_blocks(text: str) -> Iterator[Prose | Chunk]:
    """Lines that begin with #' are prose. A comment after a blank line begins a new chunk."""
    lines, whole = text.split("\n"), parse([text])[0]
    if whole.error:
        yield Chunk(Place(1), text, Place(1))
        return
    inside = {at for _, first, last in whole.statements for at in range(first - 1, last)}
    prose = [at not in inside and line.startswith("#'") for at, line in enumerate(lines)]
    starts = [
        at
        for at, line in enumerate(lines)
        if at == 0
        or prose[at] != prose[at - 1]
        or (at not in inside and line.startswith("#") and not lines[at - 1].strip())
    ]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        part, place = lines[start:end], Place(start + 1)
        if prose[start]:
            yield Prose(place, "\n".join(line[2:].removeprefix(" ") for line in part))
        elif "".join(part).strip():
            yield Chunk(place, "\n".join(part), place)


def _with_options(chunks: list[Chunk]) -> Iterator[Chunk]:
    for chunk, (label, options, error) in zip(
        chunks, header_options([chunk.header for chunk in chunks]), strict=True
    ):
        piped, count, pipe_error = split_pipe_options(chunk.code)
        options |= piped
        error = error or pipe_error
        yield replace(
            chunk,
            code="\n".join(chunk.code.split("\n")[count:]) if not error else chunk.code,
            code_place=chunk.code_place.plus(count),
            label=word(options.pop("label", None)) or label,
            engine=word(options.pop("engine", None)).lower() or chunk.engine,
            options=options,
            fault=Problem(chunk.place, f"The chunk's options do not parse: {error}.")
            if error
            else None,
        )


def _literal_words(node: Node) -> list[str] | None:
    """The strings of "a" or c("a", "b"); None for anything computed."""
    parts = node.values if [call.name for call in calls(node)] == ["c"] else [node]  # type: ignore[union-attr]
    return [word(part) for part in parts] if all(isinstance(p, Constant) for p in parts) else None


def _read_markdown(path: Path, parents: tuple[Path, ...]) -> tuple[str, list[Prose | Chunk]]:
    text = read_text(path)
    front, skipped = _split_front(text)
    raw = list(_markdown_blocks(text.split("\n"), skipped, path.name if parents else ""))
    chunks = _with_options([block for block in raw if isinstance(block, Chunk)])
    blocks: list[Prose | Chunk] = []
    for block in raw:
        blocks.append(block := next(chunks) if isinstance(block, Chunk) else block)
        if isinstance(block, Prose) or "child" not in block.options or "eval" in block.options:
            continue
        children = [path.parent / name for name in _literal_words(block.options["child"]) or ()]
        family = (*parents, path.resolve())
        if children and all(
            child.is_file() and child.resolve() not in family for child in children
        ):
            blocks[-1] = replace(block, options={"eval": Constant(False)})
            for child in children:
                blocks += _read_markdown(child, family)[1]
    return front, blocks


def _with_references(chunk: Chunk, code_of: dict[str, str]) -> Chunk:
    """Put in the code that the chunk borrows by label."""
    code, options = chunk.code, dict(chunk.options)
    labels = _literal_words(options["ref.label"]) if "ref.label" in options else None
    if labels and set(labels) <= code_of.keys():
        del options["ref.label"]
        code = "\n".join(code_of[label] for label in labels)
    elif not code.strip():
        code = code_of.get(chunk.label, code)
    for _ in range(10):
        code = _REFERENCE.sub(lambda found: code_of.get(found[1].strip(), found[0]), code)
    return replace(chunk, code=code, options=options)


def _fault(chunk: Chunk) -> Problem | None:
    if chunk.engine != "r":
        return Problem(chunk.place, f"This chunk is in another language ({chunk.engine}).")
    if chunk.parsed.error:
        line = min(chunk.parsed.error_line - 1, chunk.code.count("\n"))
        return Problem(chunk.code_place.plus(line), f"R cannot parse this: {chunk.parsed.error}.")
    for name in ("child", "code", "file", "ref.label"):
        if name in chunk.options:
            return Problem(
                chunk.place, f"The code that the option `{name}` names was not brought in."
            )
    return None


def read_document(path: Path) -> Document:
    if path.suffix.lower() not in ENDINGS:
        raise InputError(
            f"{path.name} is not a file that pyteh migrates. Its name must end in one of "
            f"{listing(['.Rmd', '.qmd', '.R'])}."
        )
    if path.suffix.lower() == ".r":
        front_text, blocks = "", list(_script_blocks(read_text(path)))
    else:
        front_text, blocks = _read_markdown(path, ())
    chunks = [block for block in blocks if isinstance(block, Chunk)]
    code_of = {chunk.label: chunk.code for chunk in chunks if chunk.label and chunk.code.strip()}
    full = [_with_references(chunk, code_of) for chunk in chunks]
    trees = parse([chunk.code if chunk.engine == "r" else "" for chunk in full])
    full = [replace(chunk, parsed=parsed) for chunk, parsed in zip(full, trees, strict=True)]
    done = {
        old: replace(new, fault=new.fault or _fault(new))
        for old, new in zip(chunks, full, strict=True)
    }
    front, error = read_yaml(front_text)
    problems = [Problem(Place(1), f"The YAML header does not parse: {error}.")] if error else []
    blocks = [done[block] if isinstance(block, Chunk) else block for block in blocks]
    return Document(path, front, front_text, blocks, problems)
