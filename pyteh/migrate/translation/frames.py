"""dplyr's verbs, and their counterparts in base R."""

from dataclasses import replace
from keyword import iskeyword

import numpy as np
import pandas as pd

from pyteh.migrate.deparse import deparse
from pyteh.migrate.translation.core import Expr, Scope, literal, matched, rule, templates
from pyteh.migrate.translation.functions import SUMMARIES, function_of
from pyteh.migrate.translation.operators import named
from r_bridge.syntax import Argument, Call, Name, Node, word

_GROUPED = "{}.groupby({}, observed=True, dropna=False)"
_MATCHERS = {"starts_with": str.startswith, "ends_with": str.endswith, "contains": str.__contains__}

templates(
    {
        f"{how}_join(x, y, by)": f"{{x}}.merge({{y}}, how='{how}', on={{by}})"
        for how in ("left", "inner", "right")
    }
)
templates(
    {
        "slice_head(x, n)": "{x}.head({n})",
        "slice(x, rows)": "{x}.iloc[np.ravel({rows}) - 1].reset_index(drop=True)",
        "slice_sample(x, n)": "{x}.iloc[rng.sample(len({x}), {n})].reset_index(drop=True)",
        "sample_n(x, size)": "{x}.iloc[rng.sample(len({x}), {size})].reset_index(drop=True)",
        "rownames_to_column(x, var='rowname')": "{x}.reset_index(names={var})",
    }
)


def _within(s: Scope, frame: Expr) -> tuple[Scope, str]:
    """A scope in which columns are variables, and the `lambda` that its code needs, if any."""
    if frame.code.isidentifier():
        return replace(s, frame=frame), ""
    name = s.fresh("d", "df", "rows")
    return replace(s, frame=replace(frame, code=name)), f"lambda {name}: "


def _renumbered(s: Scope, found: Expr, source: Expr) -> Expr:
    return replace(s.make("{}.reset_index(drop=True)", found), groups=source.groups)


def _selected(s: Scope, nodes: list[Node | None], frame: pd.DataFrame) -> list[str]:
    """The columns that dplyr's `select` would pick."""
    found, columns = list[str](), list(frame)
    for at, node in enumerate(nodes):
        name, parts = (node.name, node.values) if isinstance(node, Call) else ("", [])
        if name == "-" or (name == "!" and "%in%" not in deparse(node)):
            dropped = _selected(s, parts, frame)
            found = [own for own in (found if at else columns) if own not in dropped]
        elif name == ":":
            first, last = (
                columns.index(own) for part in parts for own in _selected(s, [part], frame)
            )
            found += columns[first : last + 1]
        elif name in ("c", "(", "all_of", "any_of", "one_of", "vars", "everything"):
            found += _selected(s, parts, frame) if parts else columns
        elif name == "where":
            test = s.make("{}", function_of(s, parts[0], frame.iloc[:, 0], ())).value
            found += [own for own in columns if test(frame[own])]
        elif name in _MATCHERS:
            found += [
                own for own in columns if _MATCHERS[name](own.lower(), word(parts[0]).lower())
            ]
        else:
            items = [word(node)] if word(node) in columns else np.ravel(s(node).value).tolist()
            if isinstance(items[0], bool):
                items = [own for own, kept in zip(columns, items, strict=True) if kept]
            found += [item if isinstance(item, str) else columns[item - 1] for item in items]
    return list(dict.fromkeys(found))


@rule("with")
def _with(s: Scope, call: Call) -> Expr:
    return replace(s, frame=s(call.values[0]))(call.values[1])


@rule("n")
def _size(s: Scope, call: Call) -> Expr:
    return s.make("len({})", s(s.frame))


@rule("filter", "subset")
def _filter(s: Scope, call: Call) -> Expr:
    frame = s(call.values[0])
    inner, start = _within(s, frame)
    tests, found = [inner(node) for name, node in call.arguments[1:] if name != "select"], frame
    if tests:
        test = s.make(" & ".join(["{}"] * len(tests)), *(s.beside(t, frame.value) for t in tests))
        found = s.make("{}{}[{}{}]", frame, ".loc" * bool(start), start, test)
    if call.get("select"):
        found = s.make("{}[{}]", found, literal(_selected(s, [call.get("select")], frame.value)))
    return found if call.name == "subset" else _renumbered(s, found, frame)


def _assigned(s: Scope, frame: Expr, name: str, start: str, value: Expr) -> Expr:
    form = (
        f"{name}={{1}}{{2}}" if name.isidentifier() and not iskeyword(name) else "**{{{3}: {1}{2}}}"
    )
    found = s.make(
        f"{{0}}.assign({form})", frame, start, s.beside(value, frame.value), literal(name)
    )
    return replace(found, groups=frame.groups)


@rule("mutate", "transform", "transmute")
def _mutate(s: Scope, call: Call) -> Expr:
    frame = s(call.values[0])
    for name, node in call.arguments[1:]:
        inner, start = _within(s, frame)
        if not (isinstance(node, Call) and node.name == "across"):
            frame = _assigned(s, frame, name, start, inner(node))
            continue
        for column in _selected(s, node.values[:1], frame.value):
            inner, start = _within(s, frame)
            function = function_of(s, node.values[1], frame.value[column], node.arguments[2:])
            frame = _assigned(
                s, frame, column, start, s.make("{}.pipe({})", inner(Name(column)), function)
            )
    made = literal([name for name, _ in call.arguments[1:]])
    return s.make("{}[{}]", frame, made) if call.name == "transmute" else frame


@rule("mutate_at", "mutate_if", "mutate_all", "select_if", "summarise_all")
def _scoped(s: Scope, call: Call) -> Expr:
    """As the call with `across` or `where` that has replaced it."""
    (verb, _, scope), (frame, *rest) = call.name.partition("_"), call.arguments
    if scope != "at":
        picker = (
            Call(Name("everything"), ()) if scope == "all" else Call(Name("where"), (rest.pop(0),))
        )
        rest.insert(0, Argument("", picker))
    inner = rest[0] if verb == "select" else Argument("", Call(Name("across"), tuple(rest)))
    return s(Call(Name(verb), (frame, inner)))


@rule("pivot_longer")
def _longer(s: Scope, call: Call) -> Expr:
    given = matched(call, "data cols names_to values_to")
    frame = s(given["data"])
    moved = _selected(s, [given["cols"]], frame.value)
    names = [literal(word(given.get(f"{part}s_to")) or part) for part in ("name", "value")]
    melted = '{}.melt({}, {}, {}, {}, ignore_index=False).sort_index(kind="stable")'
    kept = literal([name for name in frame.value if name not in moved])
    return _renumbered(s, s.make(melted, frame, kept, literal(moved), *names), frame)


@rule("relocate", "select", "rename", "pull", "drop_na", "distinct", "group_by", "ungroup", "count")
def _by_columns(s: Scope, call: Call) -> Expr:
    frame, columns = s(call.values[0]), call.arguments[1:]
    options = dict(columns) if call.name in ("count", "distinct") else {}
    names = _selected(s, [node for name, node in columns if not name or not options], frame.value)
    chosen = literal(names)
    match call.name:
        case "relocate":
            return s.make("{}[{}]", frame, literal(list(dict.fromkeys([*names, *frame.value]))))
        case "group_by" | "ungroup":
            return replace(frame, groups=tuple(names))
        case "pull":
            return s.column(frame, names[0])
        case "drop_na":
            return _renumbered(
                s, s.make("{}.dropna(subset={})" if names else "{}.dropna()", frame, chosen), frame
            )
        case "distinct":
            template = (
                "{}.drop_duplicates({})" if ".keep_all" in options else "{}[{}].drop_duplicates()"
            )
            return _renumbered(
                s, s.make(template if names else "{}.drop_duplicates()", frame, chosen), frame
            )
        case "count":
            keys, name = literal([*frame.groups, *names]), literal(word(options.get("name")) or "n")
            return s.make(_GROUPED + ".size().reset_index(name={})", frame, keys, name)
    found = s.make("{}[{}]", frame, chosen) if call.name == "select" else frame
    if new := {word(node): literal(name) for name, node in columns if name}:
        found = s.make("{}.rename(columns={})", found, named(s, new))
    return replace(found, groups=frame.groups)


@rule("arrange")
def _arrange(s: Scope, call: Call) -> Expr:
    frame, rising = s(call.values[0]), [not isinstance(node, Call) for node in call.values[1:]]
    names = [word(node.values[0] if isinstance(node, Call) else node) for node in call.values[1:]]
    order = "" if all(rising) else f", ascending={rising}"
    return _renumbered(
        s, s.make('{}.sort_values({}{}, kind="stable")', frame, literal(names), order), frame
    )


@rule("summarise", "summarize")
def _summarise(s: Scope, call: Call) -> Expr:
    frame, parts = s(call.values[0]), dict[str, Expr]()
    group = (
        Expr(s.fresh("g", "group"), frame.value)
        if frame.groups or not frame.code.isidentifier()
        else frame
    )
    for name, node in (argument for argument in call.arguments[1:] if argument.label != ".groups"):
        inner = replace(s, frame=group, bound=s.bound | parts)
        if not (isinstance(node, Call) and node.name == "across"):
            parts[name or deparse(node)] = inner(node)
            continue
        for own in _selected(s, node.values[:1], frame.value.drop(columns=list(frame.groups))):
            function = function_of(s, node.values[1], frame.value[own], node.arguments[2:])
            parts[own] = s.make("{}.pipe({})", s.column(group, own), function)
    row = named(s, parts).code
    if not frame.groups:
        template = (
            "pd.DataFrame([{2}])" if group is frame else "{0}.pipe(lambda {1}: pd.DataFrame([{2}]))"
        )
        return s.make(template, frame, group.code, row)
    keys = literal(list(frame.groups))
    simple = {f"({group.code})[({literal(k).code})]": k for k in frame.value}
    methods = {
        f"({code}).{how}()": (k, how) for code, k in simple.items() for how in SUMMARIES.values()
    }
    methods[f"len(({group.code}))"] = frame.groups[0], "size"
    if all(name.isidentifier() and part.code in methods for name, part in parts.items()):
        found = s.make(
            _GROUPED + ".agg({})",
            frame,
            keys,
            ", ".join(f"{k}={methods[x.code]}" for k, x in parts.items()),
        )
    else:
        found = s.make(_GROUPED + ".apply(lambda {}: pd.Series({}))", frame, keys, group.code, row)
    return replace(s.make("{}.reset_index()", found), groups=frame.groups[:-1])


@rule("aggregate")
def _aggregate(s: Scope, call: Call) -> Expr:
    given = matched(call, "x data FUN")
    y, by = given["x"].values
    keys = literal([name.strip() for name in deparse(by).split("+")])
    method = literal(SUMMARIES[word(given["FUN"])])
    return s.make(
        "{}.groupby({}, observed=True)[{}].agg({}).reset_index()",
        s(given["data"]),
        keys,
        literal(word(y)),
        method,
    )
