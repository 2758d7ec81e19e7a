"""R's `randomForest` and `gbm`, on pyteh's learners.

What those learners cannot match (a third class, a missing predictor) is fitted by R, on the same stream.
"""

import copy
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import expit

from pyteh import learners
from pyteh.columns import is_factor
from pyteh.errors import InputError, check_choice
from pyteh.migrate.runtime import draws
from pyteh.migrate.runtime.factors import as_factor, as_numeric, factor
from pyteh.migrate.runtime.formulas import frame_of, model_frame
from pyteh.migrate.runtime.packing import pack, unpack
from pyteh.migrate.runtime.values import (
    as_vector,
    matrix,
    named,
    numbers,
    side_names,
    type_of,
    vector,
    whole,
)
from r_bridge.notebook import call_on_stream


class _Trees:
    """A native estimator where one will do, and R's own model from the same draws where not."""

    _package: ClassVar[str]
    _function: ClassVar[str]

    def __init__(self, x: pd.DataFrame, y: pd.Series, estimator: Any, **options: Any) -> None:
        self.x, self.y, self.estimator, self._options = x, y, estimator, options
        self._start = copy.deepcopy(draws.stream())
        if estimator is None:
            self._in_r  # noqa: B018 - fits now
            draws.stream().state = self._start.state
        else:
            estimator.random_state = draws.stream()
            estimator.fit(x, y.array.codes if is_factor(y) else numbers(y))

    @cached_property
    def _in_r(self) -> bytes:
        given = {"x": self.x, "y": self.y} | self._options
        arguments: Any = {name: pack(value) for name, value in given.items() if value is not None}
        return call_on_stream(
            [self._package], self._function, arguments, self._start, as_bytes=True
        )

    def _ask_r(self, package: str, name: str, **options: Any) -> Any:
        arguments: Any = {key: pack(value) for key, value in options.items()}
        arguments["object"] = self._in_r
        return unpack(call_on_stream([package, self._package], name, arguments, draws.stream()))

    def __repr__(self) -> str:
        where = "R" if self.estimator is None else "pyteh"
        return f"<{self._package} of {len(self.x)} rows and {self.x.shape[1]} columns, fitted by {where}>"


def _coded(x: pd.DataFrame) -> pd.DataFrame:
    """randomForest takes text for numbers: the ranks of the values that this frame happens to hold."""
    columns = {}
    for name, values in x.items():
        values = as_vector(values)
        values = as_numeric(factor(values)) if type_of(values) == "text" else values
        columns[name] = values.array if is_factor(values) else numbers(values)
    return pd.DataFrame(columns, index=x.index)


class Forest(_Trees):
    _package = _function = "randomForest"
    variables: list[str] | None = None  # of the formula, if there was one

    def predict(self, newdata: pd.DataFrame, *, type: str = "response") -> Any:
        """A regression's predictions, or with `type="prob"` each class's share of the votes."""
        check_choice("type", type, ["prob" if is_factor(self.y) else "response"])
        if self.variables is not None:
            frame = model_frame(self.variables, newdata)
        elif side_names(self.x.columns) is None:
            frame = newdata
        else:
            frame = newdata[list(self.x.columns)]
        complete = frame.notna().all(axis=1).to_numpy()
        return self._predicted(_coded(frame[complete]), complete, frame.index)

    def _predicted(self, x: pd.DataFrame, complete: np.ndarray, rows: pd.Index) -> Any:
        classes = list(self.y.cat.categories) if is_factor(self.y) else None
        if self.estimator is None:
            found = self._ask_r(
                "stats", "predict", newdata=x, type="prob" if classes else "response"
            )
        else:
            found = self.estimator.predict_proba(x) if classes else self.estimator.predict(x)
        values = np.full((len(rows), len(classes or [0])), np.nan)
        values[complete] = np.asarray(found, dtype=float).reshape(len(x), -1)
        if classes and self.estimator is not None:  # Whole votes, so that ties between shares hold.
            values = np.round(values * self._options["ntree"]) / self._options["ntree"]
        return matrix(values, rows, classes) if classes else vector(values[:, 0], named(rows))

    def facts(self) -> dict[str, Any]:
        predicted = self._predicted(self.x, np.full(len(self.x), True), self.x.index)
        return {"x": self.x, "predicted": predicted}


def random_forest(
    x: Any,
    y: Any = None,
    *,
    data: pd.DataFrame | None = None,
    ntree: Any = 500,
    mtry: Any = None,
    nodesize: Any = None,
    engine: str = "r",
) -> Forest:
    """`x` is a formula, or the predictors of `y`.

    A two-class forest is pyteh's, and equals R's. `engine` is for a regression forest: "r" has R fit
    it; "native" needs no R, but agrees in distribution only, as does every later draw.
    """
    check_choice("engine", engine, ("r", "native"))
    variables = None
    if isinstance(x, str):
        terms, frame = frame_of(x, data)
        variables = list(dict.fromkeys(name for term in terms.terms for name in term))
        x, y = frame[variables], frame[terms.response]
    x, y = _coded(x), as_vector(y)
    if x.isna().any(axis=None) or y.isna().any():
        raise InputError("The forest's data have missing values. Impute or remove them first.")
    if mtry is not None:
        mtry = max(1, min(x.shape[1], round(numbers(mtry)[0])))
    nodesize = None if nodesize is None else whole(nodesize)
    options = {"max_features": mtry} | ({} if nodesize is None else {"node_size": nodesize})
    estimator: Any = None
    if is_factor(y) and len(y.cat.categories) == 2:
        estimator = learners.RandomForestClassifier(whole(ntree), **options)
    elif not is_factor(y) and engine == "native":
        estimator = learners.RandomForestRegressor(whole(ntree), **options)
    forest = Forest(x, y, estimator, ntree=whole(ntree), mtry=mtry, nodesize=nodesize)
    forest.variables = variables
    return forest


class Boosted(_Trees):
    _package, _function = "gbm", "gbm.fit"

    def _trees(self, n_trees: Any) -> int:
        most = self._options["n.trees"]
        return most if n_trees is None else min(most, whole(n_trees))

    def predict(
        self, newdata: pd.DataFrame | None = None, n_trees: Any = None, *, type: str = "link"
    ) -> pd.Series:
        check_choice("type", type, ("link", "response"))
        x = self.x.copy() if newdata is None else model_frame(list(self.x.columns), newdata)
        for name, values in self.x.items():
            if is_factor(values):  # gbm takes a level that it never saw for a missing one.
                x[name] = factor(x[name], list(values.cat.categories), ordered=values.cat.ordered)
        trees, logistic = self._trees(n_trees), self._options["distribution"] == "bernoulli"
        if self.estimator is None or x.isna().any(axis=None):
            score = numbers(self._ask_r("stats", "predict", newdata=x, **{"n.trees": trees}))
        else:
            first = copy.copy(self.estimator)
            first.n_estimators_ = trees
            score = first.decision_function(x) if logistic else first.predict(x)
        return vector(expit(score) if logistic and type == "response" else score)

    def summary(self, n_trees: Any = None) -> pd.DataFrame:
        """Each variable's relative influence, as a percentage, greatest first."""
        trees = self._trees(n_trees)
        if self.estimator is None:
            influence = numbers(self._ask_r("gbm", "relative.influence", **{"n.trees": trees}))
        else:
            influence = self.estimator.model_.influence(trees)
        names = list(self.x.columns)
        table = pd.DataFrame(
            {"var": names, "rel.inf": 100 * influence / influence.sum()}, index=names
        )
        return table.iloc[np.argsort(-influence, kind="stable")]

    def facts(self) -> dict[str, Any]:
        return {"fit": self.predict()}


def gbm(
    formula: str,
    *,
    distribution: str,
    data: pd.DataFrame | None = None,
    n_trees: Any = 100,
    interaction_depth: Any = 1,
    n_minobsinnode: Any = 10,
    shrinkage: Any = 0.1,
    bag_fraction: Any = 0.5,
) -> Boosted:
    check_choice("distribution", distribution, ("bernoulli", "gaussian"))
    terms, frame = frame_of(formula, data)
    x, y = frame[[name for (name,) in terms.terms]].copy(), vector(numbers(frame[terms.response]))
    for name, values in x.items():
        if type_of(values) in ("factor", "text"):
            x[name] = as_factor(values).cat.remove_unused_categories()
    trees, depth, size = map(whole, (n_trees, interaction_depth, n_minobsinnode))
    rate, bag = float(numbers(shrinkage)[0]), float(numbers(bag_fraction)[0])
    logistic = distribution == "bernoulli"
    native = learners.GradientBoostingClassifier if logistic else learners.GradientBoostingRegressor
    estimator = native(trees, rate, interaction_depth=depth, bag_fraction=bag, min_node_size=size)
    options = {"n.trees": trees, "interaction.depth": depth, "n.minobsinnode": size}
    return Boosted(
        x,
        y,
        None if frame.isna().any(axis=None) else estimator,
        distribution=distribution,
        shrinkage=rate,
        verbose=False,
        **options | {"bag.fraction": bag},
    )
