"""Generalised linear models that give the answers of R's `glm`.

statsmodels is not used here because it neither drops aliased columns nor reports separation, and
degrees of freedom and warnings depend on both.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, expit, logit, ndtr

# R's documented defaults, kept so that separated fits stop at the same coefficients as R's.
_TOLERANCE = 1e-8
_MOST_ITERATIONS = 25
_ALIASED = 1e-10


class Fit(NamedTuple):
    coefficients: np.ndarray  # 0 for an aliased column
    kept: np.ndarray  # the columns that are not aliased
    linear_predictor: np.ndarray
    deviance: float
    converged: bool = True
    separated: bool = False

    @property
    def rank(self) -> int:
        return len(self.kept)


class Comparison(NamedTuple):
    """A test of a model against a smaller one inside it."""

    statistic: float  # on the chi-squared scale
    df: int
    p_value: float


class Family(Protocol):
    def fit(self, x: np.ndarray, y: np.ndarray) -> Fit: ...

    def compare(self, smaller: Fit, larger: Fit) -> Comparison: ...

    def link(self, mean: np.ndarray) -> np.ndarray:
        """A learner's predictions on the scale of the linear predictor."""


def independent_columns(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns that earlier ones do not explain, and their QR factors."""
    kept = np.flatnonzero(np.any(x != 0, axis=0))
    sizes = np.linalg.norm(x, axis=0)
    while True:
        q, r = np.linalg.qr(x[:, kept])
        aliased = np.abs(np.diag(r)) <= _ALIASED * sizes[kept[: len(r)]]
        if not aliased.any():
            return kept[: len(r)], q, r[:, : len(r)]
        # Diagonal entries after the first aliased column mean nothing, so drop one at a time.
        kept = np.delete(kept, np.argmax(aliased))


def _coefficients(columns: int, kept: np.ndarray, r: np.ndarray, rotated: np.ndarray) -> np.ndarray:
    coefficients = np.zeros(columns)
    if len(kept):
        coefficients[kept] = solve_triangular(r, rotated, check_finite=False)
    return coefficients


def _binomial_deviance(y: np.ndarray, linear_predictor: np.ndarray) -> float:
    return 2 * float(np.logaddexp(0, (1 - 2 * y) * linear_predictor).sum())


def _newton_step(q: np.ndarray, y: np.ndarray, linear_predictor: np.ndarray) -> np.ndarray:
    mean = expit(linear_predictor)
    weights = np.maximum(mean * (1 - mean), np.finfo(float).eps)
    information = q.T @ (q * weights[:, None])
    target = q.T @ (weights * linear_predictor + y - mean)
    try:
        return np.linalg.solve(information, target)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(information, target)[0]


class Binomial:
    """Logistic regression of an outcome coded 0 and 1."""

    def fit(self, x: np.ndarray, y: np.ndarray) -> Fit:
        kept, q, r = independent_columns(x)
        linear_predictor = logit((y + 0.5) / 2)
        deviance, rotated, converged = np.inf, np.zeros(len(kept)), False
        for _ in range(_MOST_ITERATIONS):
            before, step = deviance, _newton_step(q, y, linear_predictor) - rotated
            for _ in range(60):  # Halve a step that overshoots.
                linear_predictor = q @ (rotated + step)
                deviance = _binomial_deviance(y, linear_predictor)
                if deviance <= before + _TOLERANCE:
                    break
                step /= 2
            rotated = rotated + step
            converged = abs(deviance - before) / (deviance + 0.1) < _TOLERANCE
            if converged:
                break
        # At a finite optimum one more step moves nothing. Under separation it moves the separated
        # rows by about 1 on the logit scale, however many steps came before.
        further = q @ _newton_step(q, y, linear_predictor) - linear_predictor
        separated = bool(np.abs(further).max() > 0.5)
        coefficients = _coefficients(x.shape[1], kept, r, rotated)
        return Fit(coefficients, kept, linear_predictor, deviance, converged, separated)

    def compare(self, smaller: Fit, larger: Fit) -> Comparison:
        """The likelihood-ratio test."""
        df = larger.rank - smaller.rank
        if df <= 0:
            return Comparison(0.0, 0, 1.0)
        statistic = max(0.0, smaller.deviance - larger.deviance)
        return Comparison(statistic, df, float(chdtrc(df, statistic)))

    def link(self, mean: np.ndarray) -> np.ndarray:
        return logit(np.clip(mean, 0.001, 0.999))

    def score_test(self, x: np.ndarray, y: np.ndarray, added: np.ndarray) -> float | None:
        """Rao's one-sided p-value for a positive coefficient of `added`; None if it is aliased."""
        mean = expit(self.fit(x, y).linear_predictor)
        root_weights = np.sqrt(mean * (1 - mean))
        _, q, _ = independent_columns(x * root_weights[:, None])
        weighted = added * root_weights
        information = float(np.sum((weighted - q @ (q.T @ weighted)) ** 2))
        # Separated rows keep a trace of weight, which is not information.
        if information < 1e-4:
            return None
        return float(ndtr(-(added @ (y - mean)) / np.sqrt(information)))


BINOMIAL = Binomial()


def with_intercept(*blocks: np.ndarray) -> np.ndarray:
    """Vectors and matrices side by side, after a column of ones."""
    return np.column_stack([np.ones(len(blocks[0])), *blocks])
