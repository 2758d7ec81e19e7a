"""The R code that runs a plan's methods. It calls the functions under r_bridge/R/methods."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from pyteh.crosscheck.data_code import groupings, risk_columns
from pyteh.crosscheck.fitters import Fitter, find_fitters
from pyteh.crosscheck.r_text import Code, call, literal
from pyteh.methods.reference.measures import choose_scale
from pyteh.methods.screening import LASSO_OPTIONS
from pyteh.plan.preparation import Methods
from pyteh.plan.schema import ReferenceClasses, Screening, SplitTest

TRIAL, SETS, SEED, ALPHA = map(Code, ("trial", "sets", "seed", "alpha"))
_HORIZON = Code("trial$outcome$horizon")


def _rule(table: SplitTest, column: str) -> Code:
    options: dict[str, dict[str, object]] = {
        "adaptive": {"alpha": ALPHA},
        "adaptive_interpolated": {"alpha": ALPHA},
        "quantile": {"gamma": table.gamma},
    }
    return call(
        f"{table.rule}_rule", Code(f"tables$splits${column}"), **options.get(table.rule, {})
    )


def _p_value(test: str, *values: object) -> str:
    return f"p_values${test} <- {call('p_value_row', test, *values)}"


def _ranker(name: str, table: Screening, *, find: bool) -> Code:
    if name == "boosting":
        options = table.model_dump(include={"trees", "shrinkage", "folds"})
        return call("boosting_ranker", **options, threshold=table.influence_threshold)
    if name == "lasso":
        return call("lasso_ranker", find=find, **LASSO_OPTIONS)
    plain = {"glm": "rank_by_full_model", "univariate": "rank_one_at_a_time"}
    return Code(plain.get(name, "rank_as_listed"))


def _chooser(table: Screening) -> Code:
    if table.method == "risk_model":
        return call("risk_score_term", blinded=table.blinded)
    if table.components != "none":
        return call("leading_components", _ranker(table.components, table, find=False))
    return Code("all_candidates" if table.method == "none" else "leading_candidates")


def _measure(effect: str, survival: bool) -> Code:
    risk = Code("weighted_risk_of" if survival else "weighted_mean_of")
    return {
        "mean_difference": call("effect_measure", risk),
        "risk_difference": call("effect_measure", risk, top=1, added=1),
        "risk_ratio": call("effect_measure", risk, top=1, added=0.5, ratio=True),
        "survival_difference": call("effect_measure", Code("weighted_survival_of"), top=1, added=1),
        "restricted_mean_difference": call(
            "effect_measure", Code("weighted_restricted_mean_of"), top=_HORIZON, added=0.5
        ),
    }[effect]


class MethodCode:
    """`handed` names the files from which a step is to take pyteh's numbers in place of its own."""

    def __init__(self, methods: Methods, handed: Mapping[str, Path]) -> None:
        self.plan, self.trial, self.fitters = methods.plan, methods.trial, find_fitters(methods)
        self._handed = {step: path.as_posix() for step, path in handed.items()}

    def _sets(self, *, with_outcome: bool) -> Code:
        if path := self._handed.get("sets_with_outcome" if with_outcome else "sets"):
            return call("handed_over_sets", path, TRIAL)
        if not self.trial.awaits_imputation:
            return Code("list(trial$data)")
        return call("impute_sets", TRIAL, SEED, self.trial.imputations, with_outcome=with_outcome)

    def imputation(self) -> Iterator[str]:
        yield f"sets <- {self._sets(with_outcome=False)}"

    def _predictor(self, fitter: Fitter) -> Code:
        if path := self._handed.get(fitter.name):
            return call("handed_over_predictor", path)
        own = fitter.columns == self.trial.covariate_names
        return call(
            "cross_predictor", fitter.code(), Code("trial$covariates") if own else fitter.columns
        )

    def _tests(self) -> Iterator[tuple[str, Code, Code]]:
        """Each test's name, the code that makes it, and the code of its p-value."""
        plan, names = self.plan, {use: fitter.name for use, fitter in self.fitters.items()}
        if crossover := plan.crossover:
            both, apart = crossover.direction == "both", crossover.rule == "exchangeable"
            comparison = Code(f"{crossover.test}_comparison")
            test = call("crossover_test", names["crossover"], comparison, both=both, by_half=apart)
            p_value = _rule(crossover, "crossover_p")
            if both:
                p_value = call("max", p_value, _rule(crossover, "reverse_crossover_p"))
            yield "crossover", test, p_value
        if added := plan.added_benefit:
            options = {"intercept": added.intercept, "one_sided": added.alternative == "greater"}
            test = call("added_benefit_test", names["added_benefit"], names["baseline"], **options)
            yield "added_benefit", test, _rule(added, "added_benefit_p")
        if table := plan.heterogeneity:
            relative = table.scale == "relative"
            test = call(
                "heterogeneity_test", names["heterogeneity"], relative=relative, groups=table.groups
            )
            p_value = _rule(table, "heterogeneity_p")
            if table.rule == "rerandomised":
                p_value = call(
                    "rerandomised_rule",
                    Code(
                        "results$heterogeneity, tests$heterogeneity, trial, sets, splits, predictors, seed"
                    ),
                    **table.model_dump(include={"permutations", "rerun_splits"}),
                )
            yield "heterogeneity", test, p_value

    def split_tests(self) -> Iterator[str]:
        tests = list(self._tests())
        if not tests:
            return
        options = self.plan.splits.model_dump()
        yield f"splits <- {call('plan_splits', SEED, imputations=Code('length(sets)'), **options)}"
        used = {f.name: self._predictor(f) for use, f in self.fitters.items() if use != "explore"}
        yield f"predictors <- {call('list', **used)}"
        yield f"tests <- {call('list', **{name: test for name, test, _ in tests})}"
        yield "results <- run_splits(trial, sets, splits, predictors, tests)"
        yield "tables$splits <- splits_table(splits, results)"
        if self.plan.heterogeneity:
            yield "tables$heterogeneity_groups <- groups_table(results$heterogeneity, trial, alpha)"
        for name, _, p_value in tests:
            yield _p_value(name, p_value)

    def screening(self, table: Screening) -> Iterator[str]:
        uses_k = table.method != "risk_model" and (table.method, table.components) != (
            "none",
            "none",
        )
        draw = Code(f"draw_{self.trial.outcome_type.name}")
        yield "screened <- " + call(
            "screening_test",
            TRIAL,
            self._sets(with_outcome=True) if table.impute_with_outcome else SETS,
            SEED,
            ranker=_ranker(table.method, table, find=table.components != "none"),
            chooser=_chooser(table),
            k=table.k,
            all_main_effects=table.main_effects == "all",
            sweep=table.sweep if uses_k else 0,
            correction=call("simulated_null", draw, table.simulations)
            if table.simulations
            else None,
        )
        yield "tables <- c(tables, screened$tables)"
        yield _p_value("screening", Code("screened$p_value, screened$statistic"))

    def risk_score(self, table: ReferenceClasses) -> Code:
        populations = {role: Code(role) for role in ("external", "target") if getattr(table, role)}
        if table.score is not None:
            return call("score_from_column", SETS, table.score, **populations)
        return call(
            "score_from_model",
            TRIAL,
            SETS,
            SEED,
            columns=risk_columns(self.plan, self.trial),
            fitter=Code("random_intercepts" if table.random else "fixed_effects"),
            random=call("list", *groupings(self.plan)),
            folds=table.folds,
            **populations,
        )

    def reference_classes(self, table: ReferenceClasses) -> Iterator[str]:
        path = self._handed.get("score")
        yield f"score <- {call('handed_over_score', path, TRIAL) if path else self.risk_score(table)}"
        measure = _measure(choose_scale(self.trial, table.effect).name, self.trial.time is not None)
        settings = table.model_dump(
            include={
                "bandwidth",
                "groups",
                "points",
                "tilts",
                "target_groups",
                "band",
                "test",
                "replicates",
            }
        )
        arguments = (TRIAL, Code("score"), measure, SEED, ALPHA)
        yield f"classes <- {call('reference_classes', *arguments, **settings)}"
        yield "tables$reference_classes <- classes$table"
        yield _p_value("reference_classes", Code("classes$p_value, classes$statistic"))

    def exploration(self, patient_table: bool) -> Iterator[str]:
        if path := self._handed.get("effects"):
            yield f"effects <- read_doubles({literal(path)})"
        else:
            learner = self.fitters["explore"].code()
            yield f"effects <- {call('individual_effects', learner, TRIAL, Code('sets[[1]]'), SEED)}"
        yield "tables$exploration <- rank_covariates(trial, sets[[1]], effects)"
        if patient_table:
            columns = "row = as.integer(rownames(data)), predicted_effect = effects"
            yield f"tables$patients <- data.frame({columns})"
