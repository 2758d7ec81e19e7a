"""What a statement that stays in R may read and change, judged from its text."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from pyteh.migrate.names import syntactic
from pyteh.migrate.translation.frames import frame
from pyteh.migrate.translation.kinds import VECTORS, Kind, Scope
from r_bridge.syntax import Call, Constant, Name, Node, Reserved, calls, walk, word

# Functions that reach variables which the text does not name.
READ_ANY = {"get", "get0", "mget", "exists", "ls", "objects", "save.image", "eval", "source"}
READ_ANY |= {"sys.source", "globalenv", "environment", "knit_child", "glue", "str_glue"}
WRITE_ANY = {"assign", "load", "source", "sys.source", "eval", "list2env", "data", "knit_child"}
_IN_PLACE = {":=", "setDT", "setnames", "setorder", "setkey", "set", "rm", "remove"}


def _words(text: str) -> set[str]:
    return set(text.split())


# Functions that give a plain vector whatever they are given, with its element.
_ALWAYS = {
    **dict.fromkeys(_words("rbinom rpois rgeom rnbinom nrow ncol length"), "number"),
    **dict.fromkeys(
        _words("rnorm runif rgamma rexp rbeta rlnorm rweibull rchisq rlogis"), "double"
    ),
    **dict.fromkeys(_words("paste paste0 sprintf as.character"), "text"),
    **dict.fromkeys(_words("factor as.factor"), "factor"),
    "as.numeric": "double",
    "as.integer": "number",
}
# Functions that give a plain vector if they are given plain vectors.
_NUMBERS = _words(
    "+ - * / ^ %% %/% : round floor ceiling abs sqrt exp log log2 log10 plogis qlogis pnorm qnorm "
    "rank cumsum mean sd var sum seq seq_len seq_along which order findInterval"
)
_KEEPING = _NUMBERS | _words(
    "( [ c ifelse pmin pmax min max median quantile sample rep rev sort unique cut relevel "
    "droplevels is.na ! & | == != < <= > >= %in%"
)
_TABLES = _words(
    "read.csv read.csv2 read.delim read.table read_csv read_tsv read_delim read_excel read_dta "
    "read_sas read_sav data.frame as.data.frame tibble as_tibble"
)
_TABLE_VERBS = _words(
    "filter mutate select arrange rename transmute slice distinct drop_na ungroup group_by subset "
    "transform within merge na.omit droplevels left_join inner_join bind_rows rbind mutate_at mutate_if"
)


def running(node: Node | None) -> Iterator[Call]:
    """The calls that are made now: not those in the body of a function."""
    pending = [node]
    while pending:
        if isinstance(call := pending.pop(), Call) and call.name != "function":
            yield call
            pending += [call.function, *call.values]


def mentions(node: Node | None) -> set[str]:
    """Every name and string, but for the names of the parts that follow a `$`."""
    members = {id(call.values[1]) for call in calls(node) if call.name == "$" and call.values[1:]}
    return {word(part) for part in walk(node) if id(part) not in members} - {""}


def free_names(function: Call) -> set[str]:
    """The names that a function may look up outside itself when it is called."""
    formals, body = function.values[:2]
    own = {label for label, _ in formals.arguments} if isinstance(formals, Call) else set()
    free = mentions(formals)
    for line in body.values if isinstance(body, Call) and body.name == "{" else [body]:
        if isinstance(line, Call) and line.name in ("<-", "=") and isinstance(line.values[0], Name):
            free |= mentions(line.values[-1]) - own
            own.add(line.values[0].name)
        else:
            free |= mentions(line) - own
    return free


def root(target: Node | None) -> str:
    """The variable that an assignment to `names(x)[2]` or the like changes."""
    while isinstance(target, Call) and target.values:
        target = target.values[0]
    return word(target)


def assigned(node: Node | None) -> set[str]:
    names = set()
    for call in running(node):
        if call.name in ("<-", "=", "<<-", "%<>%", "for") and call.values:
            names.add(root(call.values[0]))
        elif call.name in _IN_PLACE:
            names |= mentions(node if call.name == ":=" else call)
    return names


def _plain(scope: Scope, node: Node | None) -> str | None:
    """The element of a value that is sure to be a plain vector."""
    if isinstance(node, Constant | Reserved):
        return None if node == Reserved("NULL") else "unknown"
    if isinstance(node, Name):
        kind = scope.variables.get(node.name)
        return (
            kind.element
            if kind and kind.shape in VECTORS
            else "unknown"
            if node.name in ("T", "F", "pi")
            else None
        )
    if (
        not isinstance(node, Call)
        or scope.variables.get(node.name, Kind("scalar")).shape == "unknown"
    ):
        return None
    if node.name == "$":
        owner = scope.variables.get(word(node.values[0]))
        return owner.columns.get(word(node.values[1])) if owner and owner.shape == "frame" else None
    if node.name in _ALWAYS and node.get("exclude") is None:
        return _ALWAYS[node.name]
    if node.name in _KEEPING and all(_plain(scope, value) for value in node.values):
        return "number" if node.name in _NUMBERS else "unknown"
    return None


def _is_table(scope: Scope, node: Node | None) -> bool:
    if isinstance(node, Name):
        return scope.variables.get(node.name, Kind("unknown")).shape in ("frame", "table")
    if not isinstance(node, Call) or not node.values:
        return False
    if node.name == "%>%":
        verb = node.values[-1]
        name = verb.name if isinstance(verb, Call) else word(verb)
        return name in _TABLES or (name in _TABLE_VERBS and _is_table(scope, node.values[0]))
    keeps = node.name in _TABLE_VERBS or (node.name == "[" and node.values[2:] == [None])
    return node.name in _TABLES or (keeps and _is_table(scope, node.values[0]))


def _made(scope: Scope, source: Node | None) -> Kind:
    if element := _plain(scope, source):
        return Kind("vector", element)
    if isinstance(source, Call) and source.name == "data.frame" and source.arguments:
        columns = {
            label or word(value): _plain(scope, value) or "" for label, value in source.arguments
        }
        settings = any(name.startswith(("strings", "row.", "check.", "fix.")) for name in columns)
        proper = all(element and syntactic(name) == name for name, element in columns.items())
        if proper and not settings and len(columns) == len(source.arguments):
            return frame(columns)
    if isinstance(source, Call) and source.name in ("model.matrix", "data.matrix"):
        return Kind("matrix", "number")
    return Kind("table" if _is_table(scope, source) else "unknown")


def _changed(scope: Scope, target: Call, source: Node | None) -> Kind:
    """A variable's kind after an assignment to a part of it."""
    before = scope.variables.get(root(target), Kind("unknown"))
    column = target.values[0] if target.name in ("[", "levels") and target.values else target
    element = _plain(scope, source)
    owner, name = column.values if isinstance(column, Call) and column.name == "$" else (None, None)
    if before.shape == "frame" and element and isinstance(owner, Name):
        element = element if column is target else "unknown"
        return replace(before, columns={**before.columns, word(name): element})
    return Kind(
        "table" if before.shape in ("frame", "table") and target.name != "class" else "unknown"
    )


def apply(scope: Scope, node: Node) -> None:
    """Bring `scope` up to date with a statement that R is sure to run."""
    known = {}
    if isinstance(node, Call) and node.name in ("<-", "=") and len(node.values) == 2:
        target, source = node.values
        with suppress(RecursionError):  # Of a very long expression, nothing is known.
            known[root(target)] = (
                _changed(scope, target, source)
                if isinstance(target, Call)
                else _made(scope, source)
            )
    forget(scope, node)
    scope.variables.update(known)


def forget(scope: Scope, node: Node) -> None:
    """The same for a statement that may or may not run."""
    everything = any(call.name in WRITE_ANY for call in running(node))
    names = assigned(node) | (scope.variables.keys() if everything else set())
    scope.variables.update(dict.fromkeys(names, Kind("unknown")))
    scope.written |= mentions(node)
