"""Functions of vectors, factors and the random stream."""

from dataclasses import replace

from pyteh.migrate.runtime.draws import LARGEST_POOL
from pyteh.migrate.translation.kinds import (
    NUMERIC,
    VECTORS,
    Code,
    Kind,
    Rule,
    Scope,
    Stays,
    bind,
    invoke,
    literal,
    new_rows,
)
from pyteh.migrate.translation.operators import counted
from r_bridge.syntax import Call, Node


def _optional(scope: Scope, node: Node | None) -> Code | None:
    return None if node is None else scope.code(node, *VECTORS)


def _numeric(scope: Scope, node: Node | None) -> Code:
    x = scope.code(node, *VECTORS)
    if x.kind.element in ("text", "factor"):
        raise Stays(f"`{x.text}` is not a number")
    return x


def widest(*elements: str) -> str:
    if "unknown" in elements or ("factor" in elements and len(set(elements)) > 1):
        return "unknown"
    return next(e for e in ("factor", "text", "double", "number", "logical") if e in elements)


def _combine(scope: Scope, call: Call) -> Code:
    if not call.arguments or any(label for label, _ in call.arguments):
        raise Stays("an empty or named `c()` has no translation")
    parts = [scope.code(value, *VECTORS) for value in call.values]
    elements = {part.kind.element for part in parts}
    if len(parts) > 1 and elements & {"factor", "unknown"}:
        raise Stays("joining factors has no translation")
    code = invoke("r.c", Kind("vector", widest(*elements)), *parts)
    if len(elements) == 1 and all(isinstance(p.kind.constant, float | str | bool) for p in parts):
        constant = tuple(part.kind.constant for part in parts)
        return Code(
            code.text, replace(code.kind, constant=constant), as_list=f"[{code.text[4:-1]}]"
        )
    return code


def _elementwise(name: str, element: str) -> Rule:
    def rule(scope: Scope, call: Call) -> Code:
        node = bind(call, "q" if name == "plogis" else "p" if name == "qlogis" else "x")
        given = next(iter(node.values()), None)
        x = scope.code(given, *VECTORS) if name == "is_na" else _numeric(scope, given)
        return invoke(f"r.{name}", Kind(x.kind.shape, element, x.kind.rows), x)

    return rule


def _round(scope: Scope, call: Call) -> Code:
    given = bind(call, "x digits")
    x, digits = _numeric(scope, given.get("x")), scope.fixed(given.get("digits"), *range(16))
    kind = Kind(x.kind.shape, "double" if x.kind.element == "double" else "number", x.kind.rows)
    return invoke("r.rounded", kind, x, *([int(digits)] if digits else []))


def _summary(name: str, element: str) -> Rule:
    def rule(scope: Scope, call: Call) -> Code:
        given = bind(call, "x", "na.rm")
        x = _numeric(scope, given.get("x"))
        if x.kind.element == "unknown" and name in ("minimum", "maximum", "median"):
            raise Stays(f"`{x.text}` is not known to be a number")
        drop = scope.fixed(given.get("na.rm"), True, False)
        return invoke(f"r.{name}", Kind("scalar", element), x, na_rm=True if drop else None)

    return rule


def _conversion(name: str, element: str) -> Rule:
    def rule(scope: Scope, call: Call) -> Code:
        x = scope.code(bind(call, "x").get("x"), *VECTORS, "matrix", "sparse")
        shape = "scalar" if x.kind.shape == "scalar" else "vector"
        kept = x.kind.shape == "vector" and x.kind.rows[0] == "rows"
        return invoke(f"r.{name}", Kind(shape, element, x.kind.rows if kept else new_rows()), x)

    return rule


def _factor(scope: Scope, call: Call) -> Code:
    given = bind(call, "x levels labels", "ordered") if call.name == "factor" else bind(call, "x")
    x = scope.code(given.get("x"), *VECTORS)
    options = {name: _optional(scope, given.get(name)) for name in ("levels", "labels")}
    ordered = scope.fixed(given.get("ordered"), True, False)
    kind = Kind("vector", "factor", x.kind.rows)
    return invoke(f"r.{call.name.replace('.', '_')}", kind, x, **options, ordered=ordered)


def _relevel(scope: Scope, call: Call) -> Code:
    given = bind(call, "x ref")
    x, ref = scope.code(given.get("x"), "vector"), scope.code(given.get("ref"), *VECTORS)
    return invoke("r.relevel", Kind("vector", "factor", x.kind.rows), x, ref=ref)


def _levels(scope: Scope, call: Call) -> Code:
    x = scope.code(bind(call, "x").get("x"), "vector")
    if x.kind.element != "factor":
        raise Stays(f"`{x.text}` is not known to be a factor")
    return invoke("r.levels", Kind("vector", "text"), x)


def _ifelse(scope: Scope, call: Call) -> Code:
    given = bind(call, "test yes no")
    test = _numeric(scope, given.get("test"))
    yes, no = (scope.code(given.get(name), *VECTORS) for name in ("yes", "no"))
    # The type depends on which sides are chosen, so it is known only if they agree.
    elements = {side.kind.element for side in (yes, no) if side.text != "r.NA"}
    element = (
        "number"
        if elements == set(NUMERIC)
        else elements.pop()
        if len(elements) == 1
        else "unknown"
    )
    kind = Kind(test.kind.shape, "number" if element == "factor" else element, test.kind.rows)
    return invoke("r.ifelse", kind, test, yes, no)


def _rep(scope: Scope, call: Call) -> Code:
    given = bind(call, "x times", "each length.out")
    x = scope.code(given.pop("x", None), *VECTORS)
    options = {name.replace(".", "_"): _numeric(scope, node) for name, node in given.items()}
    times = [options.pop("times")] if "times" in options else []
    return invoke("r.rep", Kind("vector", x.kind.element), x, *times, **options)


def _which(scope: Scope, call: Call) -> Code:
    return invoke("r.which", Kind("vector", "number"), _numeric(scope, bind(call, "x").get("x")))


def _seq_len(scope: Scope, call: Call) -> Code:
    count = _numeric(scope, bind(call, "length.out").get("length.out"))
    return invoke("r.seq_len", Kind("vector", "number", counted(count)), count)


def _set_seed(scope: Scope, call: Call) -> Code:
    given = bind(call, "seed", "sample.kind")
    kind = scope.fixed(given.get("sample.kind"), "Rounding", "Rejection")
    seed = scope.code(given.get("seed"), *VECTORS, "unknown")
    return invoke("r.set_seed", Kind("nothing"), seed, sample_kind=kind and literal(kind))


def _sample(scope: Scope, call: Call) -> Code:
    pool = "x" if call.name == "sample" else "n"
    given = bind(call, f"{pool} size replace")
    x, size = scope.code(given.get(pool), *VECTORS), scope.setting(given.get("size"))
    maybe_large = x.kind.shape == "scalar" and x.text.startswith("r.power")
    if maybe_large or (isinstance(x.kind.constant, float) and x.kind.constant > LARGEST_POOL):
        raise Stays("R samples from so large a range in another way")
    again = scope.fixed(given.get("replace"), True, False)
    element = "number" if x.kind.element in NUMERIC else x.kind.element
    unnamed = x.kind.shape == "scalar" or x.kind.constant is not None or x.kind.rows[0] == "rows"
    kind = Kind("vector", element, counted(size) if unnamed else new_rows())
    name = f"r.{call.name.replace('.', '_')}"
    return invoke(name, kind, x, *filter(None, [size]), replace=True if again else None)


def _draws(parameters: dict[str, str]) -> Rule:
    def rule(scope: Scope, call: Call) -> Code:
        given = bind(call, " ".join(["n", *parameters]))
        count = scope.code(given.get("n"), *VECTORS, "unknown")
        options = {new: scope.setting(given.get(old)) for old, new in parameters.items()}
        return invoke(f"r.{call.name}", Kind("vector", "double", counted(count)), count, **options)

    return rule


_MATHEMATICS = ("log", "log2", "log10", "exp", "sqrt", "floor", "ceiling", "plogis", "qlogis")

RULES: dict[str, Rule] = {
    **{name: _elementwise(name, "double") for name in _MATHEMATICS},
    **{name: _summary(name, "double") for name in ("mean", "median", "sd", "var")},
    "abs": _elementwise("absolute", "number"),
    "is.na": _elementwise("is_na", "logical"),
    "round": _round,
    "sum": _summary("total", "number"),
    "min": _summary("minimum", "number"),
    "max": _summary("maximum", "number"),
    "as.numeric": _conversion("as_numeric", "double"),
    "as.integer": _conversion("as_integer", "number"),
    "as.character": _conversion("as_character", "text"),
    "c": _combine,
    "factor": _factor,
    "as.factor": _factor,
    "relevel": _relevel,
    "levels": _levels,
    "ifelse": _ifelse,
    "rep": _rep,
    "which": _which,
    "seq_len": _seq_len,
    "set.seed": _set_seed,
    "sample": _sample,
    "sample.int": _sample,
    "runif": _draws({"min": "low", "max": "high"}),
    "rnorm": _draws({"mean": "mean", "sd": "sd"}),
}
