"""A plan drafted from the models that a document fits. Whatever is not read off is marked."""

import json
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pyteh.columns import distinct
from pyteh.errors import InputError
from pyteh.migrate.files import fixed_text, path_of
from pyteh.migrate.names import syntactic
from pyteh.readers import read_table
from r_bridge.syntax import Call, Constant, Name, Node, calls, walk, word

_MODELS = ("randomForest", "gbm", "cv.glmnet", "glmnet", "glm", "lm", "coxph")
_ARM = re.compile(
    r"(?i)(.*[._])?(arm|trt|treat|treated|treatment|rx|tx|drug|allocation|group)([._].*)?"
)
_CONTROL = re.compile(r"(?i)0|false|no|.*(control|placebo|standard|usual|sham).*")
_FOREST = {"ntree": "trees", "mtry": "mtry", "nodesize": "node_size"}


class _Formula(NamedTuple):
    response: list[str]  # one name, or a time and an event
    terms: list[str]  # names, and perhaps a dot
    crossed: list[str]  # a name for each interaction that it is in


def _names(node: Node | None) -> list[str]:
    functions = {id(call.function) for call in calls(node)}
    return [
        part.name for part in walk(node) if isinstance(part, Name) and id(part) not in functions
    ]


def _formula(call: Call) -> _Formula:
    left, right = call.values
    removed = {n for part in calls(right) if part.name == "-" for n in _names(part.values[-1])}
    sides = [
        _names(side) for part in calls(right) if part.name in ("*", ":") for side in part.values
    ]
    terms = [name for name in dict.fromkeys(_names(right)) if name not in removed]
    return _Formula(_names(left), terms, [side[0] for side in sides if len(side) == 1])


def _toml(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str, value: Any, guess: str = "") -> str:
    if value is None:
        return f"# {name} =   # TO FILL IN: {guess}"
    return f"{name} = {_toml(value)}" + (f"  # GUESSED: {guess}" if guess else "")


class _Evidence:
    """What the document says of its data and models."""

    def __init__(self, nodes: list[Node], folder: Path) -> None:
        self.calls = [call for node in nodes for call in calls(node)]
        self.known = fixed_text(nodes)
        self.formulas = [_formula(c) for c in self.calls if c.name == "~" and len(c.values) == 2]
        self.path: str | None = None
        self.data = pd.DataFrame()
        for call in self.calls:
            if self.path is None and re.match("read|fread", call.name) and call.values:
                path = path_of(call.get("file") or call.values[0], self.known)
                with suppress(InputError, OSError, ValueError):
                    self.data, self.path = read_table(folder / (path or "")), path
        self.spelling = {syntactic(str(name)): str(name) for name in self.data.columns}

    def in_file(self, name: str) -> str:
        """A column's name in the data file, which R may have repaired."""
        return self.spelling.get(name, name)

    def values(self, name: str) -> list[Any]:
        column = self.in_file(name)
        return (
            sorted(distinct(self.data[column]), key=str)
            if list(self.data).count(column) == 1
            else []
        )

    def constant(self, node: Node | None) -> Any:
        node = self.known.get(node.name) if isinstance(node, Name) else node
        return node.value if isinstance(node, Constant) else None

    def first(self, *names: str) -> Call | None:
        return next((call for name in names for call in self.calls if call.name == name), None)

    def first_level(self, name: str) -> Any:
        """The reference level that the document gives a factor."""
        for call in self.calls:
            if (
                call.name in ("factor", "relevel")
                and call.values
                and name in _names(call.values[0])
            ):
                order = call.get("levels") or call.get("ref")
                listed = isinstance(order, Call) and order.name == "c" and order.values
                if (level := self.constant(order.values[0] if listed else order)) is not None:  # type: ignore[union-attr]
                    return level
        return None

    def arm(self, response: list[str]) -> tuple[str, str] | None:
        """The treatment's column, and the grounds for thinking so."""
        named = [name for formula in self.formulas for name in formula.terms] + list(self.spelling)
        named += [word(call.values[-1]) for call in self.calls if call.name == "$"]
        for name in sorted(named, key=lambda name: name not in self.spelling):
            if _ARM.fullmatch(name) and name not in response and len(self.values(name)) in (0, 2):
                return name, "from its name"
        crossed = Counter(name for formula in self.formulas for name in formula.crossed)
        return (crossed.most_common(1)[0][0], "it is in the most interactions") if crossed else None


def _outcome(evidence: _Evidence, response: list[str]) -> list[str]:
    values = evidence.values(response[-1])
    fitted = [call for call in evidence.calls if call.name in _MODELS]
    logistic = any(
        word(part) in ("binomial", "bernoulli") for call in fitted for part in walk(call)
    )
    binary = len(values) == 2 if values else logistic
    kind = "survival" if len(response) == 2 else "binary" if binary else "continuous"
    lines = ["[outcome]", _key("column", evidence.in_file(response[-1]))]
    lines.append(
        _key("type", kind, "" if values or kind == "survival" else "from the models fitted")
    )
    if kind == "survival":
        lines += [
            _key("time", evidence.in_file(response[0])),
            _key("horizon", None, "a time of follow-up"),
        ]
    if kind != "continuous" and values:
        others = [value for value in values if value != evidence.first_level(response[-1])]
        lines.append(_key("event", others[-1], "the level that R would model"))
    return [*lines, _key("better", "lower", "R code does not say which direction is good")]


def _treatment(evidence: _Evidence, arm: str, grounds: str) -> list[str]:
    values, standard = evidence.values(arm), evidence.first_level(arm)
    why = "it is the factor's first level"
    if standard is None or (values and standard not in values):
        controls = [value for value in values if _CONTROL.fullmatch(str(value))]
        standard = next(iter(controls + values), None)
        why = (
            "from its label"
            if controls
            else "the first label"
            if values
            else "the standard arm's label"
        )
    return [
        "[treatment]",
        _key("column", evidence.in_file(arm), grounds),
        _key("standard", standard, why),
    ]


def _covariates(evidence: _Evidence, model: Call, response: list[str], arm: str) -> list[str]:
    own = [_formula(c) for c in calls(model) if c.name == "~" and len(c.values) == 2]
    formulas = own + [formula for formula in evidence.formulas if formula.response == response]
    terms = [name for formula in formulas for name in formula.terms]
    names = dict.fromkeys(terms if set(terms) - {".", arm} else evidence.spelling)
    used = [evidence.in_file(name) for name in names if name not in (".", arm, *response)]
    present = [name for name in used if evidence.path is None or name in evidence.data]
    lines = ["[covariates]", _key("candidates", present or None, "the columns that the models use")]
    if derived := [name for name in used if name not in present]:
        lines.append(f"# Made by the R code, and not in the data file: {_toml(derived)}")
    if evidence.path is not None:
        lines.append(
            "# Rows that the R code leaves out, and columns that it recodes, are not carried over."
        )
    if evidence.first("mice"):
        lines += ["", "[missing]", _key("covariates", "mice")]
    elif evidence.path is not None and evidence.data[present].isna().any(axis=None):
        lines += ["", "[missing]", _key("covariates", "median", "the data have missing values")]
    return lines


def _analysis(evidence: _Evidence, model: Call) -> list[str]:
    guess = "  # GUESSED: from the models fitted"
    if model.name in ("gbm", "glmnet", "cv.glmnet"):
        return [
            f"[screening]{guess}",
            _key("method", "boosting" if model.name == "gbm" else "lasso"),
        ]
    if model.name != "randomForest":
        return ["[learner]", _key("name", "glm"), "", f"[crossover]{guess}"]
    settings = {key: evidence.constant(model.get(name)) for name, key in _FOREST.items()}
    given = [_key(key, value) for key, value in settings.items() if isinstance(value, int | float)]
    return ["[learner]", _key("name", "random_forest"), *given, "", f"[crossover]{guess}"]


def draft_plan(
    nodes: list[Node], folder: Path, *, title: str, data_folder: str | None
) -> str | None:
    """The plan's text; None unless an outcome, an arm and a learner can be found.

    `data_folder` leads from the plan to the document's folder, if the data were not copied.
    """
    evidence = _Evidence(nodes, folder)
    found = [tuple(f.response) for f in evidence.formulas if len(f.response) in (1, 2)]
    responses = Counter([names for names in found if names[-1] in evidence.spelling] or found)
    model = evidence.first(*_MODELS)
    response = list(responses.most_common(1)[0][0]) if responses else []
    arm = evidence.arm(response)
    if model is None or arm is None or not response:
        return None
    seeding = evidence.first("set.seed")
    seed = evidence.constant(seeding.values[0]) if seeding and seeding.values else None
    path = evidence.path and Path(data_folder or "", evidence.path).as_posix()
    head = [
        "# A draft. Check each line marked GUESSED, and complete each marked TO FILL IN.",
        "format = 1",
    ]
    head += [
        _key("title", title),
        *([_key("seed", int(seed))] if isinstance(seed, int | float) else []),
    ]
    tables = [
        head,
        ["[data]", _key("path", path, "" if path else "no data file that pyteh reads was found")],
        _outcome(evidence, response),
        _treatment(evidence, *arm),
        _covariates(evidence, model, response, arm[0]),
        _analysis(evidence, model),
    ]
    return "\n\n".join("\n".join(table) for table in tables) + "\n"
