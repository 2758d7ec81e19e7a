"""The lasso and elastic-net path of an array, with glmnet's conventions."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pyteh.errors import ImpossibleFitError, InputError, check_choice, check_fraction
from pyteh.learners.lasso import descent, losses

_PENALTIES = 100
# Up to this many columns, least squares on a tall matrix is quicker through its cross-products.
_MOST_COLUMNS_TO_CONDENSE = 500


class Path(NamedTuple):
    """Solutions at falling penalties, on the scale of the original columns."""

    penalties: np.ndarray
    intercepts: np.ndarray  # 0 for the Cox family
    coefficients: np.ndarray  # [penalties, columns]
    explained: np.ndarray  # the share of the null deviance
    converged: bool = True  # False if the solver stalled, which ends the path early

    def linear_predictors(self, x: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        """A column for each penalty: interpolated along the path, and constant beyond its ends."""
        own = self.intercepts + x @ self.coefficients.T
        place = np.interp(-penalties, -self.penalties, np.arange(len(self.penalties)))
        before = place.astype(int)
        after, share = np.minimum(before + 1, len(self.penalties) - 1), place - before
        return own[:, before] * (1 - share) + own[:, after] * share

    def entry_steps(self) -> np.ndarray:
        """The first step at which each column is not zero; the path's length if there is none."""
        active = self.coefficients != 0
        return np.where(active.any(axis=0), active.argmax(axis=0), len(active))


def check_l1_ratio(l1_ratio: object) -> None:
    if (
        isinstance(l1_ratio, bool)
        or not isinstance(l1_ratio, Real)
        or not 0 <= float(l1_ratio) <= 1
    ):
        raise InputError(f"l1_ratio is {l1_ratio!r}, but must be a number from 0 to 1.")


def non_negative(name: str, values: Any, count: int | None = None) -> np.ndarray:
    """`values` as a vector of finite numbers of at least 0, with `count` of them if it is given."""
    try:
        numbers = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim > 1 or not len(numbers) or not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"{name} is {values!r}, but must hold finite numbers of at least 0.")
    if count is not None and len(numbers) != count:
        raise InputError(
            f"{name} has {len(numbers)} values, but needs one for each of {count} columns."
        )
    return numbers


def checked_factors(penalty_factors: Any, columns: int) -> np.ndarray:
    if not columns:
        raise ImpossibleFitError("there is no column to fit, or only factors of one level")
    if penalty_factors is None:
        return np.ones(columns)
    factors = non_negative("penalty_factors", penalty_factors, columns)
    if not factors.any():
        raise InputError("Every penalty factor is 0. Penalise some column, or fit a GLM.")
    return factors


def check_data(x: np.ndarray, y: np.ndarray, family: str) -> None:
    """Refuse arrays that no path can be fitted to."""
    check_choice("family", family, losses.CODES)
    if x.ndim != 2 or y.shape != ((len(x), 2) if family == "cox" else (len(x),)):
        raise InputError(
            f"x has shape {x.shape} and y {y.shape}. Give a matrix, and for each of its rows one "
            "outcome, or for the Cox family a time and an event."
        )
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("x or y holds NaN or inf. Impute or remove those values first.")
    outcome = y[:, 1] if family == "cox" else y
    if family != "gaussian" and not ((outcome == 0) | (outcome == 1)).all():
        raise InputError(f"The {family} family needs events coded 0 and 1. Recode y.")
    if family == "cox":
        if not outcome.any() or (y[:, 0] >= y[outcome == 1, 0].min()).sum() < 2:
            raise ImpossibleFitError("no event happens while another patient is at risk")
    elif len(y) < 2 or not np.ptp(y):
        raise ImpossibleFitError(f"the outcome does not vary in these rows (n_samples={len(y)})")


def _condensed(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few rows with the same cross-products as all of them."""
    products = np.empty((len(x) + 1, len(x) + 1))
    products[:-1, :-1], products[-1, :-1], products[-1, -1] = x @ x.T, x @ y, y @ y
    values, vectors = np.linalg.eigh(products)
    root = np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 0)))
    return root[:-1], root[-1]


def _standard_problem(
    x: np.ndarray, y: np.ndarray, family: str
) -> tuple[np.ndarray, losses.Response, float]:
    """The columns and response as the solver takes them, and the starting intercept."""
    if family == "cox":
        response, order = losses.cox_response(y)
        return x.take(order, axis=1), response, 0.0
    if family == "binomial":
        start = math.log(y.mean() / (1 - y.mean()))
        return x, losses.Response(losses.BINOMIAL, y.copy(), np.empty(0)), start
    y = (y - y.mean()) / y.std()
    if len(x) <= min(_MOST_COLUMNS_TO_CONDENSE, len(y) // 2):
        x, y = _condensed(x, y)
    return x, losses.Response(losses.GAUSSIAN, y, np.empty(0)), 0.0


def lasso_path(
    x: Any,
    y: Any,
    *,
    family: str = "gaussian",
    l1_ratio: float = 1.0,
    penalty_factors: Any = None,
    penalties: Any = None,
    tolerance: float = 1e-7,
) -> Path:
    """`glmnet(x, y, family, alpha, penalty.factor, lambda, thresh)`.

    Parameters
    ----------
    x, y : A matrix, and its outcomes: numbers, 0 and 1, or two columns of time and event.
    family : "gaussian", "binomial" or "cox".
    l1_ratio : 1 is the lasso and 0 is ridge regression.
    penalty_factors : One for each column; 0 leaves it unpenalised. Only their ratios count.
    penalties : By default up to 100, from the least that keeps every penalised column at zero.
    tolerance : Descent stops once no coefficient moves this share of the null deviance.
    """
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    check_data(x, y, family)
    check_l1_ratio(l1_ratio)
    check_fraction("tolerance", tolerance)
    rows, columns = x.shape
    factors = checked_factors(penalty_factors, columns)

    standard = np.array(x.T, order="C")
    varies = np.ptp(standard, axis=1) > 0
    standard = standard if varies.all() else standard[varies]
    means = standard.mean(axis=1)
    standard -= means[:, None]
    scales = np.sqrt(np.einsum("ij,ij->i", standard, standard) / rows)
    standard /= scales[:, None]
    y_mean, y_scale = (y.mean(), y.std()) if family == "gaussian" else (0.0, 1.0)

    standard, response, start = _standard_problem(standard, y, family)
    null = max(losses.deviance(response, np.full(len(response.y), start)), 1e-12)
    factors = (factors / factors.mean())[varies]
    problem = descent.Problem(standard, response, factors, float(l1_ratio), tolerance * null, null)
    state = descent.new_state(problem, start)
    largest = descent.start_path(problem, state)
    if penalties is not None:
        grid = -np.sort(-non_negative("penalties", penalties)) * rows / y_scale
    elif largest > 1e-10 * rows:
        grid = largest * np.geomspace(1, 1e-2 if rows < columns else 1e-4, _PENALTIES)
    else:  # No penalised column adds anything, so all penalties have one solution.
        grid = np.zeros(1)
    steps = len(grid)
    out = descent.Solutions(grid, np.zeros(steps), np.zeros((steps, len(means))), np.zeros(steps))
    steps, converged = descent.follow_path(problem, state, penalties is None, out)
    if not steps:
        raise ImpossibleFitError("the lasso did not converge; a larger penalty may mend that")

    coefficients = np.zeros((steps, columns))
    coefficients[:, varies] = out.coefficient[:steps] * y_scale / scales
    intercepts = y_mean + out.intercept[:steps] - coefficients[:, varies] @ means
    return Path(
        grid[:steps] * y_scale / rows,
        np.zeros(steps) if family == "cox" else intercepts,
        coefficients,
        out.explained[:steps],
        converged,
    )
