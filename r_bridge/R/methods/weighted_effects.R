# The effect within one reference class, and its interval.

# An estimator gives an arm's `estimate`, NA if it has none, and each patient's `influence` on it.
weighted_mean_of <- function(y, weights, horizon) {
  estimate <- sum(weights * y) / sum(weights)
  list(estimate = estimate, influence = weights * (y - estimate) / sum(weights))
}

weighted_survival_of <- function(y, weights, horizon, area = FALSE) {
  curve <- kaplan_meier(y, horizon, weights, area)
  if (curve$reaches_horizon) curve else list(estimate = NA_real_, influence = 0 * weights)
}

weighted_risk_of <- function(y, weights, horizon) {
  curve <- weighted_survival_of(y, weights, horizon)
  list(estimate = 1 - curve$estimate, influence = -curve$influence)
}

weighted_restricted_mean_of <- function(y, weights, horizon) {
  weighted_survival_of(y, weights, horizon, area = TRUE)
}

# An arm's estimate lies between 0 and `top`. For its interval, a small class gets up to `added`
# imaginary patients at each of those ends, as in Agresti and Caffo's.
effect_measure <- function(estimator, top = Inf, added = 0, ratio = FALSE) {
  list(estimator = estimator, top = top, added = added, ratio = ratio)
}

effective_size <- function(weights) if (any(weights > 0)) sum(weights)^2 / sum(weights^2) else 0

# One arm of a class. All but `estimate` is on the working scale: for a ratio, the logarithm.
summarise_arm <- function(trial, in_arm, weights, measure) {
  rows <- in_arm & weights > 0
  influence <- numeric(trial$n)
  estimate <- NA_real_
  if (any(rows)) {
    own <- measure$estimator(outcomes_of(trial$y, rows), weights[rows], trial$outcome$horizon)
    estimate <- own$estimate
    influence[rows] <- own$influence
  }
  unit_weights <- weights[in_arm]
  if (trial$clustered) {
    influence <- c(rowsum(influence, trial$units))
    unit_weights <- c(tapply(unit_weights, trial$units[in_arm], mean))
  }
  centre <- estimate
  variance <- sum(influence^2)
  if (measure$added > 0) {
    size <- effective_size(weights[rows])
    share <- measure$added * max(1 - size / sum(in_arm), 0) / size
    centre <- (estimate + share * measure$top) / (1 + 2 * share)
    spread <- (centre - estimate)^2 + share * (centre^2 + (measure$top - centre)^2)
    variance <- (variance + spread / size) / (1 + 2 * share)^2
  }
  if (measure$ratio) {
    influence <- if (isTRUE(estimate > 0)) influence / estimate else 0 * influence
    variance <- variance / centre^2
    centre <- log(centre)
  }
  list(
    estimate = estimate, centre = centre, variance = variance, influence = influence,
    patients = sum(rows), units = length(unit_weights), effective_units = effective_size(unit_weights)
  )
}

# Those of t, from the size of a trial as precise as the class; NA if the class is too small.
class_df <- function(trial, arms) {
  effective <- vapply(arms, `[[`, 0, "effective_units")
  units <- max(trial$units) * sum(1 / vapply(arms, `[[`, 0, "units")) / sum(1 / effective)
  if (all(round(effective, 9) >= 2) && round(units, 9) >= 3) units - 2 else NA_real_
}

class_effect <- function(weights, trial, measure) {
  old <- summarise_arm(trial, !trial$treated, weights, measure)
  new <- summarise_arm(trial, trial$treated, weights, measure)
  effect <- new$estimate - old$estimate
  if (measure$ratio) {
    effect <- if (isTRUE(min(old$estimate, new$estimate) > 0)) new$estimate / old$estimate else NA_real_
  }
  variance <- old$variance + new$variance
  # Where clusters hold both arms, the arms keep the correlation that their influences give.
  shared <- sum(old$influence * new$influence)
  if (shared != 0) {
    correlation <- shared / sqrt(sum(old$influence^2) * sum(new$influence^2))
    variance <- variance - 2 * correlation * sqrt(old$variance * new$variance)
  }
  df <- if (trial$clustered || measure$top == Inf) class_df(trial, list(old, new)) else Inf
  variance <- variance * (1 + 2 / df)
  if (is.na(effect) || !isTRUE(variance > 1e-24 * (old$centre^2 + new$centre^2))) variance <- NA_real_
  list(
    effect = effect, centre = if (is.na(effect)) NA_real_ else new$centre - old$centre,
    variance = variance, df = df, influence = new$influence - old$influence,
    estimates = c(old$estimate, new$estimate), patients = c(old$patients, new$patients)
  )
}

# `critical` is a normal deviate. Where there are degrees of freedom, t takes its tail area.
class_interval <- function(class, measure, critical) {
  limits <- class$centre + c(1, -1) * qt(pnorm(-critical), class$df) * sqrt(class$variance)
  limits <- if (measure$ratio) exp(limits) else clamp(limits, -measure$top, measure$top)
  c(min(limits[1], class$effect), max(limits[2], class$effect))
}
