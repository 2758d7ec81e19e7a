"""R's `glm` and `lm`, with their summaries, predictions and `anova`."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyteh.columns import is_factor
from pyteh.errors import InputError, check_choice
from pyteh.migrate.runtime.factors import factor
from pyteh.migrate.runtime.formulas import Coding, frame_of, model_frame
from pyteh.migrate.runtime.values import Matrix, matrix, named, numbers, vector
from pyteh.stats.glm import BINOMIAL, GAUSSIAN, Fit

_FAMILIES: dict[str, Any] = {"binomial": BINOMIAL, "gaussian": GAUSSIAN}


def _last_weights(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """R's standard errors use the weights with which its last step began, not the final ones."""
    linear, before = special.logit((y + 0.5) / 2), np.inf
    for _ in range(25):
        residuals, weights = BINOMIAL.residuals(linear, y)
        root = np.sqrt(weights)
        linear = x @ np.linalg.lstsq(x * root[:, None], root * linear + residuals / root)[0]
        deviance = _deviance(y, linear)
        if abs(deviance - before) / (deviance + 0.1) < 1e-8:
            break
        before = deviance
    return weights


def _deviance(y: np.ndarray, linear: np.ndarray) -> float:
    return 2 * float(np.logaddexp(0, (1 - 2 * y) * linear).sum())


@dataclass(frozen=True, repr=False)
class Regression:
    """A fitted GLM. Its attributes are R's, with underscores for dots."""

    formula: str
    family: str
    coding: Coding
    x: Matrix
    y: np.ndarray
    term_of: np.ndarray
    rows: pd.Index
    fit: Fit
    least_squares: bool  # made by lm, whose anova differs from glm's

    @property
    def coefficients(self) -> pd.Series:
        estimable = np.isin(np.arange(self.x.shape[1]), self.fit.kept)
        return vector(np.where(estimable, self.fit.coefficients, np.nan), named(self.x.columns))

    @property
    def deviance(self) -> np.float64:
        return np.float64(self.fit.deviance)

    @property
    def df_residual(self) -> np.int64:
        return np.int64(len(self.y) - self.fit.rank)

    @property
    def fitted_values(self) -> pd.Series:
        return self.predict(type="response")

    @property
    def aic(self) -> np.float64:
        if self.family == "binomial":
            return self.deviance + 2 * self.fit.rank
        count = len(self.y)
        return count * (np.log(2 * np.pi * self.deviance / count) + 1) + 2 * self.fit.rank + 2

    @property
    def dispersion(self) -> float:
        return 1.0 if self.family == "binomial" else float(self.deviance / self.df_residual)

    def predict(self, newdata: pd.DataFrame | None = None, *, type: str = "link") -> pd.Series:
        """A row with a missing value gets NA."""
        check_choice("type", type, ("link", "response"))
        linear, rows = self.fit.linear_predictor, self.rows
        if newdata is not None:
            frame = model_frame(self.coding.terms.variables, newdata)
            x = self.coding.design(frame)[0].to_numpy()[:, self.fit.kept]
            linear, rows = x @ self.fit.coefficients[self.fit.kept], frame.index
        inverse = type == "response" and self.family == "binomial"
        return vector(special.expit(linear) if inverse else linear, named(rows))

    def summary(self) -> "Summary":
        x, estimates = self.x.to_numpy()[:, self.fit.kept], self.fit.coefficients[self.fit.kept]
        sizes = np.linalg.norm(x, axis=0)
        logistic = self.family == "binomial"
        root = np.sqrt(_last_weights(x / sizes, self.y))[:, None] if logistic else 1.0
        inverse = np.linalg.inv(np.linalg.qr(x * root, mode="r"))
        errors = np.sqrt(self.dispersion) * np.linalg.norm(inverse, axis=1)
        ratio, letter = estimates / errors, "z" if logistic else "t"
        tail = (
            special.ndtr(-abs(ratio)) if logistic else special.stdtr(self.df_residual, -abs(ratio))
        )
        headings = ["Estimate", "Std. Error", f"{letter} value", f"Pr(>|{letter}|)"]
        table = np.column_stack([estimates, errors, ratio, 2 * tail])
        return Summary(self, matrix(table, self.x.columns[self.fit.kept], headings))

    def facts(self) -> dict[str, Any]:
        return {"coefficients": self.coefficients, "fitted.values": self.fitted_values}

    def _text(self, table: Any) -> str:
        lines = [f"{self.formula}   ({self.family}, {len(self.y)} rows)", "", table.to_string(), ""]
        if aliased := list(self.coefficients.index[self.coefficients.isna()]):
            lines.append(f"Not estimable: {', '.join(aliased)}")
        fit = f"Residual deviance {self.deviance:.6g} on {self.df_residual} degrees of freedom"
        return "\n".join([*lines, f"{fit}; AIC {self.aic:.6g}"])

    def __repr__(self) -> str:
        return self._text(self.coefficients.rename_axis(None))


@dataclass(frozen=True, repr=False)
class Summary:
    model: Regression
    coefficients: Matrix

    def facts(self) -> dict[str, Any]:
        return {"coefficients": self.coefficients}

    def __repr__(self) -> str:
        return self.model._text(self.coefficients)


def _regression(formula: str, data: pd.DataFrame | None, family: str, *, lm: bool) -> Regression:
    check_choice("family", family, _FAMILIES)
    terms, every_row = frame_of(formula, data)
    frame = every_row.dropna()
    if len(frame) < len(every_row):
        print(f"{formula}: {len(every_row) - len(frame)} rows with missing values were left out.")
    response = frame[terms.response]
    y = (
        (factor(response).array.codes > 0).astype(float)
        if is_factor(response)
        else numbers(response)
    )
    if family == "binomial" and not np.isin(y, (0, 1)).all():
        raise InputError(
            f"{terms.response} is not 0 or 1 throughout. Fit this model in a %%R cell."
        )
    coding = Coding.of(terms, frame, drop_unused=True)
    x, term_of = coding.design(frame)
    fit = _FAMILIES[family].fit(x.to_numpy(), y)
    if fit.separated or not fit.converged:
        warnings.warn(f"{formula}: some coefficients are infinite (separation).", stacklevel=3)
    return Regression(formula, family, coding, x, y, term_of, frame.index, fit, lm)


def glm(formula: str, *, family: str = "gaussian", data: pd.DataFrame | None = None) -> Regression:
    """For a factor, the first level is the non-event. Rows with missing values are left out."""
    return _regression(formula, data, family, lm=False)


def lm(formula: str, *, data: pd.DataFrame | None = None) -> Regression:
    return _regression(formula, data, "gaussian", lm=True)


def _tests(
    df: np.ndarray, gain: np.ndarray, largest: Regression, test: str | None
) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        statistic = np.where(df == 0, np.nan, gain * np.sign(df) / largest.dispersion)
        statistic[statistic < 0] = np.nan
        if test == "F":
            ratio = statistic / abs(df)
            if largest.family == "binomial":
                return {"F": ratio, "Pr(>F)": special.chdtrc(abs(df), statistic)}
            return {"F": ratio, "Pr(>F)": special.fdtrc(abs(df), largest.df_residual, ratio)}
        return {} if test is None else {"Pr(>Chi)": special.chdtrc(abs(df), statistic)}


def anova(*models: Regression, test: str | None = None) -> pd.DataFrame:
    """Compare models in turn, or add one GLM's terms in turn. `test` is "Chisq", "LRT" or "F"."""
    first = models[0]
    if test is not None:
        check_choice("test", test, ("Chisq", "LRT", "F"))
    if len({len(model.y) for model in models}) > 1:
        raise InputError("The models were fitted to different rows. Remove incomplete rows first.")
    if len(models) > 1:
        fits, names = [model.fit for model in models], [str(at + 1) for at in range(len(models))]
    else:
        x, terms = first.x.to_numpy(), first.coding.terms.terms
        steps = range(len(terms) + 1)
        fits = [_FAMILIES[first.family].fit(x[:, first.term_of <= step], first.y) for step in steps]
        names = ["NULL", *map(":".join, terms)]
    left = np.array([len(first.y) - fit.rank for fit in fits], dtype=float)
    deviance = np.array([fit.deviance for fit in fits])
    df, gain = -np.diff(left, prepend=np.nan), -np.diff(deviance, prepend=np.nan)
    largest = min(models, key=lambda model: model.df_residual)
    if first.least_squares:
        table, test = {"Res.Df": left, "RSS": deviance, "Df": df, "Sum of Sq": gain}, test or "F"
    elif len(models) > 1:
        table = {"Resid. Df": left, "Resid. Dev": deviance, "Df": df, "Deviance": gain}
    else:
        gain = np.maximum(gain, 0)
        table = {"Df": df, "Deviance": gain, "Resid. Df": left, "Resid. Dev": deviance}
    return pd.DataFrame(table | _tests(df, gain, largest, test), index=names)
