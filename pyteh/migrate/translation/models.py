"""Formulas, models, imputation, and what can be asked of each."""

from typing import Any

from pyteh.errors import InputError
from pyteh.migrate.deparse import deparse, python_literal
from pyteh.migrate.runtime.formulas import Terms, column_of, read_formula
from pyteh.migrate.translation.frames import frame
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
from r_bridge.syntax import Call, Name, Node, Reserved, word

SOLVER_NOTE = "glmnet agrees with R to the solver's tolerance, and so does all that follows from it"
_THROUGH_R = (
    '{0} is run by R through the bridge, which keeps R\'s numbers. With engine="native" it needs no '
    "R, but it and every later random draw then agree with R in distribution only"
)
FOREST_NOTE, MICE_NOTE = _THROUGH_R.format("a regression forest"), _THROUGH_R.format("mice")
_REGRESSIONS = ("glm", "lm")
_PATHS = ("glmnet", "cv.glmnet")


def _tilde(scope: Scope, call: Call) -> Code:
    text = deparse(call)
    try:
        read_formula(text, ["."])
    except InputError:
        raise Stays("the formula has terms with no translation") from None
    return Code(python_literal(text), Kind("formula", constant=text))


def _data(scope: Scope, node: Node | None) -> Code | None:
    return None if node is None else scope.code(node, "frame", "table", "unknown")


def _element(scope: Scope, variable: str, data: Code | None) -> str:
    """What a formula's variable holds. Raises Stays unless Python is sure to find it."""
    name = column_of(variable)
    if data is not None and name in data.kind.columns:
        element = data.kind.columns[name]
    elif data is None or data.kind.shape == "frame":
        element = scope.code(Name(name), "vector").kind.element
    else:
        element = "unknown"
    if variable.startswith(("factor(", "as.factor(")):
        return "factor"
    return "double" if variable.endswith(")") else element


def _model(
    scope: Scope, formula: Node | None, data: Node | None
) -> tuple[Code, Code | None, Terms, str]:
    """The formula, the data, the terms as far as they are known, and the response's element."""
    text, table = scope.code(formula, "formula"), _data(scope, data)
    try:
        terms = read_formula(text.kind.constant, [] if table is None else list(table.kind.columns))
    except InputError:
        raise Stays("the formula has terms with no translation") from None
    for variable in terms.variables:
        _element(scope, variable, table)
    return text, table, terms, _element(scope, terms.response, table) if terms.response else ""


def _family(scope: Scope, node: Node | None) -> str:
    name = "gaussian" if node is None else node.name if isinstance(node, Call) else word(node)
    links = {"binomial": "logit", "gaussian": "identity"}
    link = bind(node, "link").get("link") if isinstance(node, Call) and name in links else None
    if name not in links or name in scope.variables or (link and word(link) != links[name]):
        raise Stays(
            "only the binomial and gaussian families, with their usual links, have translations"
        )
    return name


def _regression(scope: Scope, call: Call) -> Code:
    given = bind(call, "formula family data" if call.name == "glm" else "formula data")
    family = literal(_family(scope, given.get("family"))) if call.name == "glm" else None
    formula, data, terms, response = _model(scope, given.get("formula"), given.get("data"))
    if not terms.intercept or response in ("", "text"):
        raise Stays("a model with no intercept or no numeric response has no translation")
    return invoke(f"r.{call.name}", Kind(call.name), formula, family=family, data=data)


def _anova(scope: Scope, call: Call) -> Code:
    if any(label not in ("", "test") for label, _ in call.arguments):
        raise Stays("this form of `anova` has no translation")
    models = [scope.code(value, *_REGRESSIONS) for label, value in call.arguments if not label]
    shapes = [model.kind.shape for model in models]
    if len(set(shapes)) != 1 or shapes == ["lm"]:
        raise Stays("this form of `anova` has no translation")
    test = scope.fixed(call.get("test"), "Chisq", "LRT", "F")
    if test is None and "glm" in shapes:
        raise Stays("which test `anova` makes by default depends on R's version")
    left = (
        ["Res.Df", "RSS", "Sum of Sq"]
        if "lm" in shapes
        else ["Resid. Df", "Resid. Dev", "Deviance"]
    )
    tested = ["Pr(>Chi)"] if test in ("Chisq", "LRT") else ["F", "Pr(>F)"]
    order = [*left[:2], "Df", left[2]] if len(models) > 1 else ["Df", left[2], *left[:2]]
    columns = dict.fromkeys([*order, *tested], "double")
    kind = Kind("anova", rows=new_rows(named=False), columns=columns)
    return invoke("r.anova", kind, *models, test=test and literal(test))


def _model_matrix(scope: Scope, call: Call) -> Code:
    given = bind(call, "object data")
    formula, data, _, _ = _model(scope, given.get("object"), given.get("data"))
    return invoke("r.model_matrix", Kind("matrix", "double"), formula, data=data)


def _settings(scope: Scope, given: dict[str, Node], names: str) -> dict[str, Any]:
    spelled = {
        name: "lambda_" if name == "lambda" else name.replace(".", "_") for name in names.split()
    }
    return {new: scope.setting(given.get(old)) for old, new in spelled.items()}


def _main_effects(terms: Terms) -> None:
    if terms.response is None or any(
        len(term) > 1 or term[0].endswith(")") for term in terms.terms
    ):
        raise Stays("only a formula of plain columns has a translation for this learner")


def _forest(scope: Scope, call: Call) -> Code:
    first = (
        call.get("formula") or call.get("x") or next((v for k, v in call.arguments if not k), None)
    )
    options, data = "ntree mtry nodesize", None
    if scope.code(first).kind.shape == "formula":
        given = bind(call, "formula data", f"{options} importance")
        formula, data, terms, response = _model(scope, first, given.get("data"))
        _main_effects(terms)
        inputs = [formula]
    else:
        given = bind(call, "x y", f"{options} importance")
        inputs = [
            scope.code(first, "frame", "matrix"),
            scope.code(given.get("y"), "vector", "unknown"),
        ]
        response = inputs[1].kind.element
    scope.fixed(given.get("importance"), False)
    if response != "factor":
        scope.notes.append(FOREST_NOTE)
    engine = None if response == "factor" else literal("r")
    settings = _settings(scope, given, options)
    return invoke(
        "r.random_forest", Kind("forest", response), *inputs, data=data, **settings, engine=engine
    )


def _gbm(scope: Scope, call: Call) -> Code:
    options = "n.trees interaction.depth n.minobsinnode shrinkage bag.fraction"
    given = bind(call, "formula distribution data", f"{options} verbose")
    formula, data, terms, response = _model(scope, given.get("formula"), given.get("data"))
    _main_effects(terms)
    scope.fixed(given.get("verbose"), False)
    if "distribution" not in given or response in ("factor", "text"):
        raise Stays("`gbm` needs a stated distribution and a numeric response to be translated")
    distribution = literal(scope.fixed(given["distribution"], "bernoulli", "gaussian"))
    settings = _settings(scope, given, options)
    return invoke("r.gbm", Kind("gbm"), formula, distribution=distribution, data=data, **settings)


def _glmnet(scope: Scope, call: Call) -> Code:
    if call.name == "glmnet":
        options = "alpha lambda penalty.factor"
        given = bind(call, "x y family", options)
    else:
        options = "alpha penalty.factor nfolds foldid"
        given = bind(call, "x y", f"{options} family type.measure")
        scope.fixed(given.get("type.measure"), "deviance", "default")
    x, y = scope.code(given.get("x"), "matrix"), scope.code(given.get("y"), "vector", "unknown")
    family = literal(scope.fixed(given.get("family"), "gaussian", "binomial", default="gaussian"))
    settings = _settings(scope, given, options)
    scope.notes.append(SOLVER_NOTE)
    return invoke(
        f"r.{call.name.replace('.', '_')}", Kind(call.name), x, y, family=family, **settings
    )


def _mice(scope: Scope, call: Call) -> Code:
    given = bind(call, "data m method", "maxit seed printFlag print")
    data = scope.code(given.get("data"), "frame")
    settings = _settings(scope, given, "m maxit method seed")
    if given.get("seed") == Reserved("NA"):
        del settings["seed"]
    scope.notes.append(MICE_NOTE)
    columns = {
        name: "unknown" if kind == "logical" else kind for name, kind in data.kind.columns.items()
    }
    return invoke(
        "r.mice", Kind("imputations", columns=columns), data, **settings, engine=literal("r")
    )


def _complete(scope: Scope, call: Call) -> Code:
    given = bind(call, "data action")
    imputed = scope.code(given.get("data"), "imputations")
    action = [scope.code(given["action"], "scalar")] if "action" in given else []
    if any(code.kind.element not in NUMERIC or code.kind.constant == 0 for code in action):
        raise Stays("only one completed data set at a time has a translation")
    return invoke(f"{imputed.text}.complete", frame(imputed.kind.columns), *action)


def _subject(scope: Scope, call: Call, *shapes: str) -> Code:
    first = call.get("object") or next(
        (value for label, value in call.arguments if not label), None
    )
    return scope.code(first, *shapes)


def _predict(scope: Scope, call: Call) -> Code:
    model = _subject(scope, call, *_REGRESSIONS, *_PATHS, "forest", "gbm")
    shape, method = model.kind.shape, f"{model.text}.predict"
    forms = {
        "forest": "newdata type",
        "gbm": "newdata n.trees type",
        **dict.fromkeys(_PATHS, "newx s"),
    }
    given = bind(call, f"object {forms.get(shape, 'newdata')}", "type")
    scale = scope.fixed(given.get("type"), "response", "prob" if shape == "forest" else "link")
    options = {"type": scale and literal(scale)}
    if shape in _PATHS:
        newx, s = scope.code(given.get("newx"), "matrix"), scope.setting(given.get("s"))
        return invoke(method, Kind("matrix", "double"), newx, s=s, **options)
    accepted = ("frame", "table", "unknown", *["matrix"] * (shape == "forest"))
    data = [scope.code(given["newdata"], *accepted)] if "newdata" in given else []
    known = bool(data) and data[0].kind.shape == "frame" and shape != "gbm"
    rows = ("named", shape == "forest" and scale, data[0].kind.rows) if known else new_rows()
    if shape == "forest" and not data:
        raise Stays("a forest's out-of-bag predictions have no translation")
    if shape == "forest" and scale != "prob" and model.kind.element not in NUMERIC:
        raise Stays("R breaks a tie between classes with draws that Python cannot see")
    trees = scope.code(given["n.trees"], "scalar") if "n.trees" in given else None
    kind = Kind("matrix" if scale == "prob" else "vector", "double", rows)
    return invoke(method, kind, *data, n_trees=trees, **options)


def _coef(scope: Scope, call: Call) -> Code:
    model = _subject(scope, call, *_REGRESSIONS, *_PATHS, "summary")
    if model.kind.shape in _PATHS:
        s = scope.setting(bind(call, "object s").get("s"))
        return invoke(f"{model.text}.coef", Kind("sparse", "double"), s=s)
    bind(call, "object")
    shape = "matrix" if model.kind.shape == "summary" else "vector"
    return Code(f"{model.text}.coefficients", Kind(shape, "double"))


def _summary(scope: Scope, call: Call) -> Code:
    model = _subject(scope, call, *_REGRESSIONS, "gbm")
    if model.kind.shape != "gbm":
        bind(call, "object")
        return invoke(f"{model.text}.summary", Kind("summary"))
    given = bind(call, "object", "n.trees plotit")
    if scope.fixed(given.get("plotit"), True, False, default=True):
        raise Stays("this summary draws a plot")
    kind = frame({"var": "text", "rel.inf": "double"})
    trees = scope.code(given["n.trees"], *VECTORS) if "n.trees" in given else None
    return invoke(f"{model.text}.summary", kind, n_trees=trees)


def _attribute(name: str, shape: str) -> Rule:
    def rule(scope: Scope, call: Call) -> Code:
        model = scope.code(bind(call, "object").get("object"), *_REGRESSIONS)
        return Code(f"{model.text}.{name}", Kind(shape, "double"))

    return rule


RULES: dict[str, Rule] = {
    "~": _tilde,
    **dict.fromkeys(_REGRESSIONS, _regression),
    **dict.fromkeys(_PATHS, _glmnet),
    "anova": _anova,
    "model.matrix": _model_matrix,
    "randomForest": _forest,
    "gbm": _gbm,
    "mice": _mice,
    "complete": _complete,
    "predict": _predict,
    "coef": _coef,
    "coefficients": _coef,
    "summary": _summary,
    "fitted": _attribute("fitted_values", "vector"),
    "deviance": _attribute("deviance", "scalar"),
    "AIC": _attribute("aic", "scalar"),
}
