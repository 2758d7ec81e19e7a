"""Decide which language runs each step.

Plain values cross between the languages, and fitted models do not. So a model that any R code uses
is fitted in R. That can move other steps there, and the file is read again until nothing moves.
"""

import ast
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pyteh.errors import InputError
from pyteh.migrate.chunk_options import is_setter
from pyteh.migrate.document import Prose, read_text
from pyteh.migrate.names import python_name
from pyteh.migrate.steps import Section, Step, all_nodes
from pyteh.migrate.translation import effects, statements
from pyteh.migrate.translation.frames import READERS
from pyteh.migrate.translation.kinds import VECTORS, Kind, Scope, Stays
from pyteh.migrate.translation.models import SOLVER_NOTE
from r_bridge.syntax import Call, Constant, Name, Node, calls, parse, walk, word

# The chunk options that a %%R cell acts on.
RUN_OPTIONS = (
    *("eval", "include", "results", "message", "warning", "error"),
    *("fig.width", "fig.height", "fig.show"),
)
_FIGURES = {"plot", "hist", "barplot", "boxplot", "curve", "matplot"}
_ADDITIONS = {"abline", "lines", "points", "text", "legend", "axis", "polygon", "segments", "rug"}
_FORMULAS = ("glm", "lm", "model.matrix", "randomForest", "gbm", "mice")


def _sourced(nodes: list[Node], folder: Path) -> Iterator[Node]:
    """The statements of the scripts that the file names in `source()`."""
    for call in (call for node in nodes for call in calls(node) if call.name == "source"):
        with suppress(InputError, IndexError):
            parsed = parse([read_text(folder / word(call.values[0]))])[0]
            yield from (statement.node for statement in parsed.statements)


def _changes_generator(call: Call) -> bool:
    usual = ("default", "Mersenne-Twister", "Inversion", "Rejection", "Rounding")
    kinds = {"RNGkind": call.values, "set.seed": call.values[1:]}.get(call.name, [])
    old = call.name == "RNGversion" and not any(word(v)[:1] in ("2", "3", "4") for v in call.values)
    return old or any(word(kind) not in usual for kind in kinds)


def _blocked(every_call: list[Call]) -> dict[str, str]:
    """Functions whose meaning the file changes, through a setting that Python does not share."""
    blocked: dict[str, str] = {}
    for call in every_call:
        settings = {label for label, _ in call.arguments} if call.name == "options" else set()
        affected: tuple[str, ...] = ()
        if _changes_generator(call):
            affected = (*statements.DRAWING, "set.seed")
        elif call.name in ("attach", "contrasts") or settings & {"contrasts", "na.action"}:
            affected = _FORMULAS
        elif call.name == "Sys.setlocale" or settings & {"stringsAsFactors", "OutDec", "encoding"}:
            affected = (*_FORMULAS, *READERS, "factor", "as.factor", "data.frame", "as.character")
        elif call.name == "setwd" or (is_setter(call, "opts_knit") and call.get("root.dir")):
            affected = tuple(READERS)
        elif call.name in ("attr", "attributes", "na.action"):
            affected = ("model.matrix", "na.omit")
        elif call.name == "sink":
            affected = ("print",)
        elif "scipen" in settings:
            affected = ("as.character",)
        reason = f"the file's use of `{call.name or 'root.dir'}` bears on it"
        blocked |= dict.fromkeys(affected, reason)
    return blocked


@dataclass(frozen=True)
class _Survey:
    """What holds for the whole file, since a function may be called at any time."""

    barred: dict[str, str]
    blocked: dict[str, str]
    free: set[str]  # names that functions look up outside themselves
    reads_any: bool
    writes_any: bool


def _survey(nodes: list[Node], folder: Path) -> _Survey:
    sourced = list(_sourced(nodes, folder))
    every_call = [call for node in nodes + sourced for call in calls(node)]
    functions = [call for call in every_call if call.name == "function"]
    deferred = {call.name for function in functions for call in calls(function)}
    own = {name for node in nodes + sourced for name in effects.assigned(node)}
    spellings = Counter(map(python_name, own))
    barred = {
        n: f"`{n}` and another name read alike in Python"
        for n in own
        if spellings[python_name(n)] > 1
    }
    for call in every_call:
        if call.name == "<<-":
            name = effects.root(call.values[0])
            barred[name] = f"`{name}` is assigned with `<<-`"
    blocked = _blocked(every_call)
    for node in sourced:
        blocked |= {name: f"a sourced file may define `{name}`" for name in effects.assigned(node)}
    free = {name for function in functions for name in effects.free_names(function)}
    return _Survey(
        barred, blocked, free, bool(deferred & effects.READ_ANY), bool(deferred & effects.WRITE_ANY)
    )


def _may_not_finish(section: Section) -> str:
    if section.options.get("eval", Constant(True)) != Constant(True):
        return "its `eval` option is decided when it runs"
    if section.options.get("error", Constant(False)) != Constant(False):
        return "its `error` option lets it fail"
    return ""


def _chunk_reason(section: Section) -> str:
    if section.options.get("results") == Constant("asis"):
        return "its output is Markdown"
    if any(call.name == "setwd" for node in all_nodes([section]) for call in effects.running(node)):
        return "the chunk calls `setwd`"
    return _may_not_finish(section)


class _Reading:
    """One pass over the file."""

    def __init__(self, survey: _Survey, folder: Path, pinned: dict[Step, str]) -> None:
        self.survey, self.pinned = survey, pinned
        self.scope = Scope(
            folder, statements.expression, barred=survey.barred, blocked=survey.blocked
        )

    def _translate(self, step: Step, *, inline: bool) -> None:
        scope = replace(self.scope, variables=dict(self.scope.variables), notes=[])
        if inline:
            lines = [scope.code(node, *VECTORS).text for node in step.nodes]
        else:
            lines = [statements.statement(scope, node, step) for node in step.nodes]
        ast.parse("\n".join(lines))  # Python allows fewer nested brackets than R does.
        for name, kind in scope.variables.items():
            if not kind.crosses and (name in self.survey.free or self.survey.reads_any):
                raise Stays(f"a function written in R may use `{name}`")
        self.scope, step.python, step.notes = scope, lines, scope.notes

    def _leave(self, step: Step, section: Section) -> None:
        options = [section.options[name] for name in RUN_OPTIONS if name in section.options]
        for node in [*options, *step.nodes]:
            used = effects.mentions(node)
            if (
                isinstance(node, Call)
                and node.name in ("<-", "=")
                and isinstance(node.values[0], Name)
            ):
                used = effects.mentions(node.values[-1])
            everything = any(call.name in effects.READ_ANY for call in effects.running(node))
            for name, kind in self.scope.variables.items():
                if not kind.crosses and (everything or name in used):
                    self.pinned.setdefault(kind.made_by, f"R code at {step.place} uses `{name}`")
            if self.survey.writes_any:
                self.scope.variables.update(dict.fromkeys(self.scope.variables, Kind("unknown")))
            (effects.forget if _may_not_finish(section) else effects.apply)(self.scope, node)

    def read(self, section: Section) -> None:
        for step in section.steps:
            step.python, step.notes = None, []
            step.reason = _chunk_reason(section) or self.pinned.get(step, "")
            try:
                if not step.reason:
                    self._translate(step, inline=isinstance(section.block, Prose))
            except Stays as refusal:
                step.reason = str(refusal)
            except (RecursionError, SyntaxError):
                step.reason = "it is nested too deeply to translate"
            if step.python is None:
                self._leave(step, section)
        self._keep_figures_whole(section.steps)

    def _keep_figures_whole(self, steps: list[Step]) -> None:
        """A figure that is drawn over two cells would be shown twice."""
        between: list[Step] | None = None
        for step in steps:
            if step.python is not None and between is not None:
                between.append(step)
            elif step.python is None:
                names = {call.name for node in step.nodes for call in effects.running(node)}
                for middle in between or () if names & _ADDITIONS else ():
                    self.pinned.setdefault(middle, "it lies between two parts of one figure")
                between = [] if names & (_FIGURES | _ADDITIONS) else None


def _is_preamble(node: Node) -> bool:
    """Whether a statement matters only to other R code."""
    if isinstance(node, Call) and node.name in ("library", "require") and len(node.values) == 1:
        return word(node.values[0]) in (*statements.PACKAGES, "knitr")
    return isinstance(node, Call) and is_setter(node)


def _drop_preamble(sections: list[Section]) -> None:
    """If only `library()` calls and the like are left in R, the notebook can do without it."""
    left = [step for section in sections for step in section.steps if step.python is None]
    if all(_is_preamble(node) for step in left for node in step.nodes):
        for step in left:
            code = step.source.split("\n")[len(step.lead) :]
            step.python, step.comments = [f"# Not needed in Python: {line}" for line in code], []


def _trace_solver(sections: list[Section]) -> set[str]:
    """Mark the steps that follow from a translated glmnet, and return their variables."""
    followers: set[str] = set()
    for step in (step for section in sections for step in section.steps):
        used = {name for node in step.nodes for name in effects.mentions(node)}
        step.approximate = SOLVER_NOTE in step.notes or bool(used & followers)
        if step.approximate:
            followers |= {name for node in step.nodes for name in effects.assigned(node)}
    return followers


def place(sections: list[Section], folder: Path) -> set[str]:
    """Fill in every step. Returns the variables that agree with R only to a solver's tolerance."""
    survey = _survey(all_nodes(sections), folder)
    pinned: dict[Step, str] = {}
    settled = -1
    while settled < len(pinned):
        settled, reading = len(pinned), _Reading(survey, folder, pinned)
        for section in sections:
            reading.read(section)
    _drop_preamble(sections)
    return _trace_solver(sections)


def packages(node: Node) -> Iterator[str]:
    """The packages that a statement loads by name."""
    for part in walk(node):
        if isinstance(part, Call) and part.values and part.get("character.only") is None:
            named = isinstance(part.values[0], Constant)
            if part.function in (Name("::"), Name(":::"), Name("library"), Name("require")) or (
                named and part.name in ("requireNamespace", "loadNamespace")
            ):
                yield from filter(None, [word(part.get("package") or part.values[0])])
