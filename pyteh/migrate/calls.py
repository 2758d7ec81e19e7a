"""The Python call that stands for one of R's model fits. The notebook and models.py share it."""

from collections.abc import Mapping
from typing import Any

from pyteh.migrate.deparse import python_literal
from pyteh.migrate.names import python_name

_FAMILIES = {
    "binomial": ("Binomial", "logit"),
    "poisson": ("Poisson", "log"),
    "gaussian": ("Gaussian", "identity"),
    "Gamma": ("Gamma", "inverse"),
    "inverse.gaussian": ("InverseGaussian", "1/mu^2"),
    "Negative Binomial": ("NegativeBinomial", "log"),
}
_CONTROL = {"glm": {"maxit": 25, "epsilon": 1e-8}, "coxph": {"maxit": 20, "epsilon": 1e-9}}
_LINKS = {"cloglog": "CLogLog", "inverse": "InversePower", "cauchit": "Cauchy"}
_PATH = {"family": "family", "alpha": "l1_ratio", "penalty.factor": "penalty_factors"}
_PATH |= {"lambda": "penalties", "thresh": "tolerance", "weights": "sample_weight"}
_PATH |= {"offset": "offset", "standardize": "standardize", "glmnet_ties": "glmnet_ties"}
_PATH |= {"nlambda": "n_penalties", "lambda.min.ratio": "min_ratio"}
# R's arguments under Python's names. Any other is left out, and the comparison shows if it mattered.
SETTINGS = {
    "randomForest": {"ntree": "n_estimators", "mtry": "max_features", "nodesize": "node_size"}
    | {"maxnodes": "max_leaf_nodes", "replace": "replace", "sampsize": "sample_size"}
    | {"classwt": "class_weight", "cutoff": "cutoff", "importance": "importance"}
    | {"weights": "sample_weight", "strata": "strata"},
    "gbm": {"n.trees": "n_estimators", "shrinkage": "learning_rate", "cv.folds": "cv_folds"}
    | {"interaction.depth": "interaction_depth", "bag.fraction": "bag_fraction"}
    | {"n.minobsinnode": "min_node_size", "w": "sample_weight", "offset": "offset"}
    | {"serial_folds": "serial_folds"},
    "glmnet": _PATH,
    "cv.glmnet": _PATH | {"nfolds": "nfolds", "foldid": "foldid", "type.measure": "measure"},
    "mice": {name: name for name in ("m", "maxit", "method", "donors", "seed", "version")}
    | {"collation": "collation", "predictorMatrix": "predictor_matrix"},
}
_BOOSTERS = {
    "bernoulli": "Classifier",
    "gaussian": "Regressor",
    "coxph": "Cox",
    "poisson": "Poisson",
}


class Stays(Exception):
    """Why something stays in R."""


def column_term(name: str) -> str:
    return name if python_name(name) == name and name not in "CIQ" else f"Q({name!r})"


def _listed(options: Mapping[str, str]) -> str:
    return "".join(f", {name}={code}" for name, code in options.items())


def _control(fit: dict[str, Any]) -> dict[str, str]:
    """The starting values and the stopping rule, where they are not R's defaults."""
    usual, given = _CONTROL[fit["function"]], dict(fit["control"]).items()
    return {name: python_literal(value) for name, value in given if value != usual.get(name)}


def _cox_calls(fit: dict[str, Any], start: str, options: dict[str, str], terms: bool) -> list[str]:
    late = {k: options.pop(k) for k in ("groups", "penalty") if k in options} | _control(fit)
    model = f'({start}{_listed(options)}, ties="{fit["ties"]}")'
    # A model with no terms has a likelihood, and nothing else.
    end = f".fit({_listed(late)[2:]})" if terms else ".loglike(np.zeros(1))"
    plain = not (late and terms) and "weights" not in options and fit["ties"] != "exact"
    return [f"smf.phreg{model}{end}"] * plain + [f"fitting.Cox.from_formula{model}{end}"]


def _glm_calls(fit: dict[str, Any], start: str, options: dict[str, str]) -> list[str]:
    if (name := fit["family"].removeprefix("quasi").partition("(")[0]) not in _FAMILIES:
        raise Stays(f"statsmodels lacks the family {fit['family']}")
    family, usual = _FAMILIES[name]
    link = _LINKS.get(fit["link"], python_name(fit["link"]).title())
    given = [f"sm.families.links.{link}()"] * (fit["link"] != usual)
    given += [f"alpha={fit['alpha']}"] * (family == "NegativeBinomial")
    options = {name.replace("weights", "var_weights"): code for name, code in options.items()}
    model = f"smf.glm({start}, family=sm.families.{family}({', '.join(given)}){_listed(options)})"
    # rtol is R's rule for stopping, and R tests with t wherever it estimates the dispersion.
    rule = "" if fit["family"] in ("binomial", "poisson") else ', scale="X2", use_t=True'
    return [
        f"{model}.fit(rtol=1e-8{rule})",
        f"fitting.fit_glm({model}{_listed(_control(fit))}{rule})",
    ]


def regression_calls(
    fit: dict[str, Any], response: str, terms: list[str], data: str, **options: str
) -> list[str]:
    """The ways to fit it, the plainest first.

    `response` and `terms` are in statsmodels' formula language, and the rest is Python.
    """
    cox = fit["function"] == "coxph"
    right = " + ".join(terms if fit["intercept"] or cox else [*terms, "0"])
    right = right or (f"np.zeros_like({response})" if cox else "1")
    start = f"{python_literal(f'{response} ~ {right}')}, data={data}"
    if cox:
        return _cox_calls(fit, start, options, bool(terms))
    if fit["function"] == "glm":
        return _glm_calls(fit, start, options)
    return [f"smf.{'wls' if 'weights' in options else 'ols'}({start}{_listed(options)}).fit()"]


def learner_call(function: str, x: str, y: str, kind: str, settings: Mapping[str, str]) -> str:
    """`kind` is gbm's distribution, or a forest's type of outcome. `settings` have R's names."""
    options = {SETTINGS[function][name]: code for name, code in settings.items()}
    if function == "mice":
        return f"impute.mice({x}{_listed(options | {'seed': options.get('seed', 'rng')})})"
    if function == "glmnet":
        return f"lasso.lasso_path({x}, {y}{_listed(options)})"
    if function == "cv.glmnet":
        drawn = f"draw_folds(len({y}), {options.pop('nfolds', 10)}, rng)"
        folds = f"np.asarray({options.pop('foldid')}, int) - 1" if "foldid" in options else drawn
        return f"lasso.cross_validate({x}, {y}, {folds}{_listed(options)})"
    if function == "gbm" and kind not in _BOOSTERS:
        raise Stays(f"pyteh's boosting lacks the distribution {kind}")
    name = f"GradientBoosting{_BOOSTERS.get(kind)}"
    if function == "randomForest":
        name = f"RandomForest{'Classifier' if kind == 'factor' else 'Regressor'}"
    late: dict[str, str] = {
        name: options.pop(name) for name in ("sample_weight", "strata", "offset") if name in options
    }
    return f"learners.{name}({_listed(options | {'random_state': 'rng'})[2:]}).fit({x}, {y}{_listed(late)})"
