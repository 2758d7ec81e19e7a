"""R's `glmnet` and `cv.glmnet`, on pyteh's lasso. They agree with R to the solver's tolerance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pyteh.errors import check_choice
from pyteh.learners.folds import draw_folds
from pyteh.learners.lasso import CrossValidation, Path, cross_validate, lasso_path
from pyteh.migrate.runtime import draws
from pyteh.migrate.runtime.factors import as_factor
from pyteh.migrate.runtime.values import (
    Matrix,
    as_vector,
    matrix,
    numbers,
    side_names,
    vector,
    whole,
)


@dataclass(frozen=True, repr=False)
class Glmnet:
    path: Path
    family: str
    columns: list[str]

    @property
    def lambda_(self) -> pd.Series:
        return vector(self.path.penalties)

    def _at(self, s: Any) -> tuple[np.ndarray, list[str]]:
        """Penalties, and R's headings for them."""
        penalties = self.path.penalties if s is None else numbers(s)
        return penalties, [f"s{place + (s is not None)}" for place in range(len(penalties))]

    def coef(self, s: Any = None) -> Matrix:
        penalties, _ = self._at(s)
        place = np.interp(-penalties, -self.path.penalties, np.arange(len(self.path.penalties)))
        table = np.column_stack([self.path.intercepts, self.path.coefficients])
        values = [np.interp(place, np.arange(len(table)), column) for column in table.T]
        headings = Glmnet._at(self, None if s is None and type(self) is Glmnet else penalties)[1]
        return matrix(np.array(values), ["(Intercept)", *self.columns], headings)

    def predict(self, newx: pd.DataFrame, s: Any = None, *, type: str = "link") -> Matrix:
        check_choice("type", type, ("link", "response"))
        penalties, headings = self._at(s)
        linear = self.path.linear_predictors(newx.to_numpy(dtype=float), penalties)
        values = expit(linear) if (type, self.family) == ("response", "binomial") else linear
        return matrix(values, side_names(newx.index), headings)

    def facts(self) -> dict[str, Any]:
        return {"lambda": self.lambda_, "path": Glmnet(self.path, self.family, self.columns).coef()}

    def __repr__(self) -> str:
        used = (self.path.coefficients != 0).sum(axis=1)
        table = {
            "Df": used,
            "%Dev": (100 * self.path.explained).round(2),
            "Lambda": self.path.penalties,
        }
        return pd.DataFrame(table, index=self.lambda_.index).to_string()


@dataclass(frozen=True, repr=False)
class CvGlmnet(Glmnet):
    """`s` may also be "lambda.min", or "lambda.1se", which is the default."""

    cross_validation: CrossValidation

    @property
    def lambda_min(self) -> np.float64:
        return self.path.penalties[self.cross_validation.step("lambda.min")]

    @property
    def lambda_1se(self) -> np.float64:
        return self.path.penalties[self.cross_validation.step("lambda.1se")]

    @property
    def cvm(self) -> pd.Series:
        return vector(self.cross_validation.deviance)

    def _at(self, s: Any) -> tuple[np.ndarray, list[str]]:
        s = "lambda.1se" if s is None else s
        if not isinstance(s, str):
            return super()._at(s)
        check_choice("s", s, ("lambda.min", "lambda.1se"))
        return self.path.penalties[[self.cross_validation.step(s)]], [s]

    def facts(self) -> dict[str, Any]:
        chosen = {"lambda.min": self.lambda_min, "lambda.1se": self.lambda_1se}
        return super().facts() | chosen | {"cvm": self.cvm}

    def __repr__(self) -> str:
        return f"<cv.glmnet: lambda.min {self.lambda_min:.6g}, lambda.1se {self.lambda_1se:.6g}>"


def _problem(
    x: pd.DataFrame, y: Any, family: str, alpha: Any, penalty_factor: Any
) -> tuple[np.ndarray, list[str], dict[str, Any]]:
    check_choice("family", family, ("gaussian", "binomial"))
    outcome = (
        as_factor(as_vector(y)).array.codes.astype(float) if family == "binomial" else numbers(y)
    )
    columns = side_names(x.columns) or [f"V{place + 1}" for place in range(x.shape[1])]
    factors = None if penalty_factor is None else numbers(penalty_factor)
    ratio = float(numbers(alpha)[0])
    return outcome, columns, {"family": family, "l1_ratio": ratio, "penalty_factors": factors}


def glmnet(
    x: pd.DataFrame,
    y: Any,
    *,
    family: str = "gaussian",
    alpha: Any = 1,
    lambda_: Any = None,
    penalty_factor: Any = None,
) -> Glmnet:
    outcome, columns, options = _problem(x, y, family, alpha, penalty_factor)
    penalties = None if lambda_ is None else numbers(lambda_)
    path = lasso_path(x.to_numpy(dtype=float), outcome, penalties=penalties, **options)
    return Glmnet(path, family, columns)


def cv_glmnet(
    x: pd.DataFrame,
    y: Any,
    *,
    family: str = "gaussian",
    alpha: Any = 1,
    penalty_factor: Any = None,
    nfolds: Any = 10,
    foldid: Any = None,
) -> CvGlmnet:
    outcome, columns, options = _problem(x, y, family, alpha, penalty_factor)
    if foldid is None:
        folds = draw_folds(len(x), whole(nfolds), draws.stream())
    else:
        folds = numbers(foldid).astype(int) - 1
    result = cross_validate(x.to_numpy(dtype=float), outcome, folds, **options)
    return CvGlmnet(result.path, family, columns, result)
