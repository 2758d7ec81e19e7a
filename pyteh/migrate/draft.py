"""A plan drafted from a document's formulas and their data. Whatever is not read off is marked."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from pyteh.errors import InputError
from pyteh.migrate.files import fixed_text, path_of
from pyteh.migrate.names import syntactic
from pyteh.migrate.recording import FOLDER, Recording
from pyteh.migrate.refits import export
from pyteh.plan.runner import prepare
from pyteh.readers import read_table
from r_bridge.syntax import Argument, Call, Constant, Name, Node, calls, parse, walk, word

MODELS = ("randomForest", "gbm", "cv.glmnet", "glmnet", "glm", "lm", "coxph")
_FITTERS = (*MODELS, "train", "lrm", "cph")  # with those of caret and rms
_ARM = re.compile(
    r"(?i)(.*[._])?(arm|trt|treat|treated|treatment|rx|tx|drug|therapy|allocation|group)([._].*)?"
)
_CONTROL = re.compile(r"(?i)0|false|no|obs|old|.*(control|placebo|standard|usual|sham).*")
_FOREST = {"ntree": "trees", "mtry": "mtry", "nodesize": "node_size"}


def _toml(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str, value: Any, guess: str = "") -> str:
    if value is None:
        return f"# {name} =   # TO FILL IN: {guess}"
    return f"{name} = {_toml(value)}" + (f"  # GUESSED: {guess}" if guess else "")


def _columns(node: Node | None, data: pd.DataFrame) -> list[str]:
    """The columns that this code names, as the data spell them."""
    spelling = {syntactic(str(name)): name for name in data} | {name: name for name in data}
    functions = {id(call.function) for call in calls(node)}
    names = [
        part.name for part in walk(node) if isinstance(part, Name) and id(part) not in functions
    ]
    return list(dict.fromkeys(spelling[name] for name in names if name in spelling))


def _levels(column: pd.Series) -> list[Any]:
    return column.astype("category").cat.remove_unused_categories().cat.categories.tolist()


def _tables(
    nodes: list[Node], folder: Path, recording: Recording | None
) -> Iterator[tuple[str, Any]]:
    """The data frames that were in use when R fitted a model; failing a recording, the files."""
    held: dict[str, Any] = {}
    for event in recording.events if recording else ():
        used = [
            *(held[name] for name in event["reads"] if name in held),
            *dict(event["data"]).values(),
        ]
        yield from (
            ("", recording.value(v))
            for v in used
            if recording and event["fits"] and v["kind"] == "frame"
        )
        held |= dict(event["writes"])
    for call in (
        call for node in nodes for call in calls(node) if re.match("read|fread", call.name)
    ):
        with (
            suppress(InputError, OSError, ValueError, IndexError),
            warnings.catch_warnings(action="ignore"),
        ):
            path = path_of(call.get("file") or call.values[0], fixed_text(nodes)) or ""
            yield path, read_table(folder / path)


def _tested(left: Node | None) -> list[Any]:
    return [
        c.values[1].value
        for c in calls(left)
        if c.name == "==" and isinstance(c.values[1], Constant)
    ]


def _outcome(left: Node | None, data: pd.DataFrame) -> list[str]:
    *times, column = _columns(left, data)
    levels = _levels(data[column])
    kind = "survival" if times else "binary" if len(levels) == 2 else "continuous"
    lines = [
        "[outcome]",
        _key("column", column),
        _key("type", kind, "from the formula and the values"),
    ]
    lines += [_key("time", times[-1])] if times else []

    if kind != "continuous":
        lines.append(_key("event", [*_tested(left), levels[-1]][0], "the value that R would model"))
    return [*lines, _key("better", "lower", "R code does not say which direction is good")]


def _treatment(arm: str | None, data: pd.DataFrame) -> list[str]:
    if arm is None:
        return [
            "[treatment]",
            _key("column", None, "the randomised arm"),
            _key("standard", None, "its label"),
        ]
    levels = sorted(_levels(data[arm]), key=lambda level: not _CONTROL.fullmatch(str(level)))
    lines = [
        "[treatment]",
        _key("column", arm, "from its name or its interactions"),
        _key("standard", levels[0], "from the labels"),
    ]
    return lines + [_key("experimental", levels[-1], f"one of {len(levels)} arms")] * (
        len(levels) > 2
    )


def _analysis(every_call: list[Call]) -> list[str]:
    guess = "  # GUESSED: from the models fitted"
    model = next(call for name in _FITTERS for call in every_call if call.name == name)
    if model.name in ("gbm", "glmnet", "cv.glmnet"):
        return [
            f"[screening]{guess}",
            _key("method", "boosting" if model.name == "gbm" else "lasso"),
        ]
    if model.name != "randomForest":
        return [f"[heterogeneity]{guess}"]
    given = [
        _key(key, node.value)
        for name, key in _FOREST.items()
        if isinstance(node := model.get(name), Constant)
    ]
    return ["[learner]", _key("name", "random_forest"), *given, "", f"[crossover]{guess}"]


def draft_plan(
    nodes: list[Node],
    folder: Path,
    recording: Recording | None,
    *,
    title: str,
    data_folder: str | None,
) -> str | None:
    """The plan's text; None unless a model's outcome is found in some data.

    `data_folder` leads from the plan to the document's folder, if the data were not copied.
    """
    every_call = [call for node in nodes for call in calls(node)]
    fitted = (
        dict.fromkeys(fit["formula"] for fit in recording.fits if fit["formula"])
        if recording
        else {}
    )
    written = [call for model in every_call if model.name in _FITTERS for call in model.values]
    formulas = [
        tree.statements[0].node for tree in parse(list(fitted)) if tree.statements
    ] + written
    sides = [
        f.values for f in formulas if isinstance(f, Call) and f.name == "~" and len(f.values) == 2
    ]
    made = {word(c.values[0]): c.values[1] for c in every_call if c.name in ("<-", "=")}
    surv = {name: node for name, node in made.items() if getattr(node, "name", "") == "Surv"}
    sides = [[surv.get(word(left), left), right] for left, right in sides]
    if not written:
        return None
    found = []
    for path, data in _tables(nodes, folder, recording):
        data = data.loc[:, ~data.columns.duplicated()]
        usable = [(left, tuple(_columns(left, data))) for left, _ in sides]
        counts = Counter(
            names
            for left, names in usable
            if len(names) == 1 + (getattr(left, "name", "") == "Surv")
        )
        for names, count in counts.most_common(
            1
        ):  # The whole trial is better than its training half.
            left = next(left for left, own in usable if own == names)
            found.append(((not path, count, len(data), data.shape[1]), path, data, left))
    if not found:
        return None
    _, path, data, left = max(found, key=lambda entry: entry[0])
    response = _columns(left, data)
    if not path and (event := _tested(left)):  # R was given `status == 2`, and so is the plan.
        outcome = data[response[-1]]
        data[response[-1]], left = (
            (outcome == event[0]).astype(float).mask(outcome.isna()),
            Call(Name("c"), tuple(Argument("", Name(name)) for name in response)),
        )
    # The same outcome may go under two names, as numbers for one model and a factor for another.
    coded = {
        name: tuple(data[name].factorize()[0]) for own, _ in sides for name in _columns(own, data)
    }
    same = [name for name in coded if name in response or coded[name] == coded[response[-1]]]
    rights = [right for own, right in sides if {*_columns(own, data)[-1:]} & {*same}]
    terms = list(dict.fromkeys(name for right in rights for name in _columns(right, data)))
    terms = (
        list(data)
        if len(terms) < 2 and any(Name(".") in walk(right) for right in rights)
        else terms
    )
    crossed = Counter(
        name
        for right in rights
        for c in calls(right)
        if c.name in ("*", ":")
        for name in _columns(c, data)
    )
    arms = [name for name in (*terms, *data) if _ARM.fullmatch(name)] + [
        name for name, _ in crossed.most_common(1)
    ]
    arm = next(
        (name for name in arms if name not in response and 2 <= len(_levels(data[name])) <= 4), None
    )
    others = [name for name in data if name not in (arm, *same)]
    candidates = [name for name in terms if name in others]
    covariates = [
        "[covariates]",
        _key("candidates", candidates or None, "the columns that the models use"),
    ]
    if data[candidates].isna().any(axis=None):
        method = "mice" if any(call.name == "mice" for call in every_call) else "median"
        covariates += ["", "[missing]", _key("covariates", method, "the data have missing values")]
    source = "the file as it is, without the rows and columns that the R code changes"
    if recording and not path:
        path, data_folder = export(data.reset_index(drop=True), recording), FOLDER
        source = f"the {len(data)} rows that R's models were given"
    seeds = [
        c.values[0].value
        for c in every_call
        if c.name == "set.seed" and c.values and isinstance(c.values[0], Constant)
    ]
    head = [
        "# A draft. Check each line marked GUESSED, and complete each marked TO FILL IN.",
        _key("title", title),
    ]
    tables = [
        head + [_key("seed", seed) for seed in seeds[:1]],
        ["[data]", _key("path", Path(data_folder or "", path).as_posix(), source)],
        _outcome(left, data),
        _treatment(arm, data),
        covariates,
        _analysis(every_call),
    ]
    return "\n\n".join("\n".join(table) for table in tables) + "\n"


def what_it_lacks(plan: Path) -> str:
    if gaps := re.findall(r"(?m)^# (\w+) = +# TO FILL IN: (.*)", plan.read_text("utf-8")):
        return f"The draft plan lacks {', '.join(f'`{name}` ({what})' for name, what in gaps)}."
    try:
        with warnings.catch_warnings(action="ignore"):
            prepare(plan)
    except InputError as error:
        return f"The draft plan does not yet pass `pyteh check`. {error}"
    return "The draft plan passes `pyteh check`. Review its lines marked GUESSED."
