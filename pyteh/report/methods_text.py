"""A paragraph for the methods section of a paper, from what was run."""

from typing import Any

from pyteh.methods.screening import ScreeningResult
from pyteh.plan.analysis import Analysis
from pyteh.plan.learner_tables import LearnerTable

_SPLIT_TESTS_PAPER = "Watson and Holmes, Trials 2020;21:156"
_LEARNERS = {
    "random_forest": "a random forest of {trees} trees",
    "forest_by_arm": "a random forest of {trees} trees in each arm",
    "residual_forest": "a random forest of {trees} trees on residualised outcomes",
    "interactions": "a regression with shrunken treatment interactions",
    "glm": "an unpenalised regression",
    "boosting": "gradient boosting with up to {trees} trees of {depth} splits",
    "lasso": "a penalised regression",
    "sklearn": "scikit-learn's {estimator}",
}
_TWO_SAMPLE_TESTS = {
    "fisher": "Fisher's exact test",
    "z": "z test of proportions",
    "welch": "Welch test",
    "wilcoxon": "Wilcoxon test",
    "logrank": "log-rank test",
    "restricted_mean": "test of restricted mean survival",
    "adjusted": "covariate-adjusted score test",
    "robust": "score test with a robust variance",
}
_RANKERS = {
    "glm": "their p-values in one regression",
    "univariate": "their p-values in separate regressions",
    "lasso": "their order of entry on the lasso path",
    "boosting": "their relative influence in boosted stumps",
}


def _joined(names: Any) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def _learner(table: LearnerTable) -> str:
    return _LEARNERS[table.name].format(**table.model_dump())


def _rule(table: Any) -> str:
    if table.rule == "rerandomised":
        return f"the mean z was compared with {table.permutations} reruns with treatment permuted"
    source = " (Gasparin, Wang and Ramdas, PNAS 2025)" if table.rule == "exchangeable" else ""
    return f"p-values were combined by the {table.rule.replace('_', ' ')} rule{source}"


def _data(analysis: Analysis) -> list[str]:
    trial = analysis.trial
    left_out = sum(len(exclusion.rows) for exclusion in trial.exclusions)
    sentences = [
        f"We analysed {trial.n:,} patients randomised to {trial.experimental} or {trial.standard}"
        + (f", after leaving out {left_out:,}." if left_out else "."),
        f"The candidate effect modifiers were {_joined(trial.candidates)}"
        + (f", and models also held {_joined(trial.adjust)}." if trial.adjust else "."),
    ]
    if trial.missing_note(trial.covariate_names):
        how = (
            f"{trial.imputations} times by chained equations"
            if trial.missing == "mice"
            else "by the median"
        )
        sentences.append(f"Missing covariates were imputed {how}.")
    return sentences


def _split_tests(analysis: Analysis) -> list[str]:
    plan, trial = analysis.plan, analysis.trial
    units = "Patients" if trial.cluster is None else f"Whole clusters ({trial.cluster})"
    parts = (
        "halves"
        if plan.splits.fraction == 0.5
        else f"two parts (fraction {plan.splits.fraction:g})"
    )
    sentences = [
        f"{units} were split at random into {parts} {plan.splits.count:,} times, within "
        f"{_joined(['arms', *trial.strata_names])}, and models fitted to each part predicted the "
        f"other ({_SPLIT_TESTS_PAPER})."
    ]
    if crossover := plan.crossover:
        both = ", and likewise in reverse" if crossover.direction == "both" else ""
        sentences.append(
            f"To test for crossover, the arms were compared by a one-sided "
            f"{_TWO_SAMPLE_TESTS[str(crossover.test)]} among patients whom "
            f"{_learner(crossover.learner or plan.learner)} predicted to do better on "
            f"{trial.experimental}{both}; {_rule(crossover)}."
        )
    if added := plan.added_benefit:
        sentences.append(
            f"To test for added predictive benefit, the predictions of "
            f"{_learner(added.learner or plan.learner)} were stacked with those of a model of "
            f"{_joined([*(added.baseline or ()), 'treatment'])}; {_rule(added)}."
        )
    if table := plan.heterogeneity:
        sentences.append(
            f"To test for heterogeneity on the {table.scale} scale, the interaction of treatment with "
            f"the effect predicted by {_learner(table.learner)} got a one-sided robust score test in "
            f"each part; {_rule(table)}."
        )
    return sentences


def _screening(result: ScreeningResult) -> str:
    ranked = ""
    if result.method in _RANKERS:
        ranked = f"Candidates were ranked by {_RANKERS[result.method]}, without interactions. "
    terms = {"none": "every candidate", "risk_model": "a fitted risk score"}.get(
        result.method, f"the {result.k} leading candidates"
    )
    if result.components != "none":
        terms = f"{result.k} principal components of the candidates" + " found" * bool(ranked)
    corrected = (
        f", corrected by {result.simulations:,} simulated trials" if result.simulations else ""
    )
    pooled = ", and pooled over imputations by the D2 statistic" if len(result.screens) > 1 else ""
    return (
        f"{ranked}The interaction of treatment with {terms} got a likelihood-ratio test "
        f"(Wu and Holmes, 2019){corrected}{pooled}."
    )


def methods_paragraph(analysis: Analysis) -> str:
    sentences = _data(analysis) + (_split_tests(analysis) if analysis.split_tests else [])
    if analysis.screening:
        sentences.append(_screening(analysis.screening))
    if curves := analysis.reference_classes:
        sentences.append(
            f"The {curves.effect_label} was estimated along baseline risk by reference classes "
            f"(Watson and Holmes, Trials 2020;21:386), with bandwidth {curves.bandwidth:g} and patients "
            f"ranked by {curves.score_source}"
            + (
                f"; a multiplier bootstrap had {curves.replicates:,} replicates."
                if curves.replicates
                else "."
            )
        )
    if analysis.exploration:
        sentences.append("Individual effects from a model fitted to everyone are exploratory.")
    if analysis.tests:
        sentences.append(f"Each test was judged at α = {analysis.plan.alpha:g}.")
    if analysis.lock["status"] != "unlocked":
        after = ", and changed afterwards" if analysis.lock["deviations"] else ""
        sentences.append(f"The plan was locked on {analysis.lock['locked_at'][:10]}{after}.")
    in_r = f", with models fitted in R {analysis.versions['R']}" if analysis.engine == "r" else ""
    sentences.append(
        f"We used pyteh {analysis.versions['pyteh']}{in_r} and seed {analysis.plan.seed}."
    )
    return " ".join(sentences)
