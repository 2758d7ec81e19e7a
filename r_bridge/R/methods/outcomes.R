# Types of outcome. The difference between the arms' means of `response` is the effect.

plain_outcome <- function(type, family, largest_effect) {
  list(
    type = type, family = family, largest_effect = largest_effect,
    response = function(y, treated) y,
    varies = function(y) !is_constant(y),
    for_imputation = function(y) data.frame(y)
  )
}

binary_outcome <- function() plain_outcome("binary", logistic_regression, 1)

continuous_outcome <- function() plain_outcome("continuous", least_squares, Inf)

# Effects are on the risk of the event by the horizon. Each arm has its own pseudo-values.
survival_outcome <- function(horizon) {
  list(
    type = "survival", family = cox_regression, largest_effect = 1, horizon = horizon,
    response = function(y, treated) {
      risks <- numeric(nrow(y))
      for (arm in split(seq_along(risks), treated)) {
        risks[arm] <- 1 - pseudo_values(y[arm, , drop = FALSE], horizon)
      }
      risks
    },
    varies = function(y) any(y[, 2] == 1),
    log_hazard = function(linear, y) log_hazard_by(horizon, linear, y),
    for_imputation = function(y) {
      data.frame(event = y[, 2], hazard = cox_regression$residuals(numeric(nrow(y)), y)$weights)
    }
  )
}

# The median time, or the end of the shorter arm's follow-up if that comes first.
default_horizon <- function(times, treated) min(median(times), tapply(times, treated, max))
