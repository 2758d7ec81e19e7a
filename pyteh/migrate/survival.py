"""What R prints of a survival analysis and statsmodels does not, which is why it is written here."""

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

from pyteh.migrate.fitting import cluster_totals, likelihood_parts, risk_sets


def _groups(time: Any, status: Any, by: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {"time": time, "status": status, "by": "all" if by is None else by}
    ).dropna()


def kaplan_meier(time: Any, status: Any, by: Any = None) -> pd.DataFrame:
    """R's `survfit`, at each time with an event. The limits are 95% ones, from the log scale."""
    curves, patients = {}, {}
    for name, group in _groups(time, status, by).groupby("by", observed=True):
        fit = sm.SurvfuncRight(group["time"], group["status"].astype(int))
        spread = np.exp(stats.norm.ppf(0.975) * fit.surv_prob_se / fit.surv_prob)
        curve = {"time": fit.surv_times, "n.risk": fit.n_risk, "n.event": fit.n_events}
        curve |= {"surv": fit.surv_prob, "std.err": fit.surv_prob_se}
        curve |= {"lower": fit.surv_prob / spread, "upper": np.minimum(fit.surv_prob * spread, 1)}
        curves[name], patients[name] = pd.DataFrame(curve), sorted(group["time"])
    table = pd.concat(curves, names=["group", None])
    table.attrs["patients"] = patients  # their times
    return table


def at_times(curves: pd.DataFrame, times: Any) -> pd.DataFrame:
    """R's `summary(survfit, times)`. A group has no row after its last patient has left."""
    rows, start = {}, {"n.event": 0, "surv": 1, "std.err": 0, "lower": 1, "upper": 1}
    for name, followed in curves.attrs["patients"].items():
        curve = pd.concat([pd.DataFrame([start | {"time": -np.inf}]), curves.loc[name]])
        own = np.sort(np.ravel(times))
        own = own[own <= followed[-1]]
        at = np.searchsorted(curve["time"], own, "right") - 1
        events = np.diff(curve["n.event"].cumsum().iloc[at], prepend=0)
        counts = {"n.risk": len(followed) - np.searchsorted(followed, own), "n.event": events}
        rows[name] = curve.iloc[at].assign(time=own, **counts)[curves.columns]
    return pd.concat(rows, names=["group", None])


def medians(curves: pd.DataFrame) -> pd.DataFrame:
    """What R prints of a `survfit`: the patients, the events, and the median with its limits."""

    def median(curve: pd.DataFrame, column: str) -> float:  # halfway along a step that lies at 0.5
        reached, passed = (curve["time"][curve[column] < 0.5 + gap].min() for gap in (1e-8, -1e-8))
        return reached if np.isnan(passed) else (reached + passed) / 2

    rows = {
        name: [len(times), (curve := curves.loc[name])["n.event"].sum()]
        + [median(curve, column) for column in ("surv", "lower", "upper")]
        for name, times in curves.attrs["patients"].items()
    }
    return pd.DataFrame(rows, ["records", "events", "median", "0.95LCL", "0.95UCL"]).T


def log_rank(time: Any, status: Any, by: Any, rho: float = 0) -> dict[str, Any]:
    """R's `survdiff`: each group's patients, observed and expected events, and the test."""
    data = _groups(time, status, by).astype({"status": int})
    pooled = sm.SurvfuncRight(data["time"], data["status"])
    weight = np.append(1, pooled.surv_prob) ** rho
    hazard = np.append(0, np.cumsum(weight[:-1] * pooled.n_events / pooled.n_risk))
    data["obs"] = data["status"] * weight[np.searchsorted(pooled.surv_times, data["time"])]
    data["exp"] = hazard[np.searchsorted(pooled.surv_times, data["time"], "right")]
    groups = data.groupby("by", observed=True)
    weighting = {"weight_type": "fh", "fh_p": rho} if rho else {}
    chisq, _ = sm.duration.survdiff(data["time"], data["status"], groups.ngroup(), **weighting)
    p = stats.chi2.sf(chisq, (groups["exp"].sum() > 0).sum() - 1)  # statsmodels' own rounds to 0
    totals = {"n": groups.size(), "obs": groups["obs"].sum(), "exp": groups["exp"].sum()}
    return {name: total.to_dict() for name, total in totals.items()} | {"chisq": chisq, "pvalue": p}


def _concordance(fit: Any) -> tuple[float, float]:
    """Harrell's C, and its standard error by the infinitesimal jackknife."""
    model = fit.model
    risk = (model.exog * fit.params).sum(axis=1) + (0 if model.offset is None else model.offset)
    weights = getattr(model, "weights", np.ones(len(risk)))
    pairs, agreed = np.zeros((2, len(risk)))
    for _, rows, failed in risk_sets(model):
        first, later = rows[failed], rows[~failed]
        weight = np.outer(weights[first], weights[later])
        share = weight * (1 + np.sign(risk[first, None] - risk[later])) / 2
        for members, axis in ((first, 1), (later, 0)):
            pairs[members] += weight.sum(axis=axis)
            agreed[members] += share.sum(axis=axis)
    share = agreed.sum() / pairs.sum()
    influence = cluster_totals(model, agreed - share * pairs)
    return share, float(np.linalg.norm(influence) / (pairs.sum() / 2))


def cox_statistics(fit: Any) -> dict[str, Any]:
    """What R's `summary` adds to a Cox model's coefficients."""
    model, beta = fit.model, fit.params
    null = likelihood_parts(model, 0 * beta)
    score = null.score.sum(axis=0)
    tests = {
        "likelihood ratio test": 2 * (fit.llf - null.loglike),
        "Wald test": beta @ np.linalg.solve(fit.cov_params(), beta),
        "score test": score @ np.linalg.solve(null.information.sum(axis=0), score),
    }
    if model.groups is not None:
        totals = cluster_totals(model, null.residuals)
        tests["robust score test"] = score @ np.linalg.solve(totals.T @ totals, score)
    found = {"n": len(model.endog), "events": model.status.sum(), "log likelihood": fit.llf}
    found["concordance"], found["concordance standard error"] = _concordance(fit)
    for name, value in tests.items():
        found[name] = pd.Series(
            {"test": value, "df": len(beta), "pvalue": stats.chi2.sf(value, len(beta))}
        )
    return found


def proportional_hazards(
    fit: Any, terms: dict[str, list[int]], transform: str = "km"
) -> pd.DataFrame:
    """R's `cox.zph`: score tests that a term's effect drifts with a transform of time."""
    _, times, scores, information, _ = likelihood_parts(fit.model, fit.params)
    curve = sm.SurvfuncRight(fit.model.endog, fit.model.status)
    ordered = np.sort(fit.model.endog)
    drift = {
        "km": lambda: np.append(1, curve.surv_prob)[np.searchsorted(curve.surv_times, times)],
        "rank": lambda: (ordered.searchsorted(times) + ordered.searchsorted(times, "right")) / 2,
        "identity": lambda: times,
        "log": lambda: np.log(times),
    }[transform]()
    drift = drift - np.average(drift, weights=[failed.sum() for *_, failed in risk_sets(fit.model)])
    own, cross, added = (np.tensordot(drift**power, information, 1) for power in range(3))
    score, variance = drift @ scores, added - cross @ np.linalg.solve(own, cross)
    rows = {}
    for term, at in (terms | {"GLOBAL": [*range(len(score))]}).items():
        chisq = score[at] @ np.linalg.solve(variance[np.ix_(at, at)], score[at])
        rows[term] = {"chisq": chisq, "df": len(at), "p": stats.chi2.sf(chisq, len(at))}
    return pd.DataFrame(rows).T
