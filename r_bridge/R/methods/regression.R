# Linear and logistic regression. A family is a list of functions:
#   fit(x, y)            the coefficients (0 if aliased), columns kept, linear predictor and deviance
#   compare(fit, fit)    the test of a model against a smaller one inside it
#   link(mean)           a learner's predictions on the scale of the linear predictor
#   inverse(linear, y, horizon)   a function from a linear predictor to the expected outcome
#   residuals(linear, y) each row's derivative of the log-likelihood, and its weight
#   score(x, y, added)   each row's part of the score for `added`, its information, and the rank

# The columns that earlier ones do not explain.
independent_columns <- function(x) {
  factors <- qr(x, tol = 1e-10)
  sort(factors$pivot[seq_len(factors$rank)])
}

# Not a matrix product: BLAS may round equal rows differently, and so break a tie.
linear_combination <- function(x, coefficients) rowSums(x * rep(coefficients, each = nrow(x)))

model_fit <- function(x, kept, estimates, deviance, settled = TRUE) {
  coefficients <- replace(numeric(ncol(x)), kept, ifelse(is.na(estimates), 0, estimates))
  list(
    coefficients = coefficients, kept = kept, rank = length(kept), deviance = deviance,
    linear = linear_combination(x, coefficients), settled = settled
  )
}

test_result <- function(statistic, df, p_value) list(statistic = statistic, df = df, p_value = p_value)

likelihood_ratio_test <- function(smaller, larger) {
  df <- larger$rank - smaller$rank
  if (df <= 0) return(test_result(0, 0, 1))
  statistic <- max(0, smaller$deviance - larger$deviance)
  test_result(statistic, df, pchisq(statistic, df, lower.tail = FALSE))
}

# The statistic is F times its degrees of freedom.
f_test <- function(smaller, larger) {
  df <- larger$rank - smaller$rank
  residual_df <- length(larger$linear) - larger$rank
  rounding <- 1e-26 * sum(larger$linear^2)
  if (df <= 0 || residual_df <= 0 || smaller$deviance <= rounding) return(test_result(0, max(df, 0), 1))
  statistic <- max(0, smaller$deviance - larger$deviance) / max(larger$deviance, rounding) * residual_df
  test_result(statistic, df, pf(statistic / df, df, residual_df, lower.tail = FALSE))
}

least_squares <- list(
  name = "gaussian",
  fit = function(x, y) {
    kept <- independent_columns(x)
    model <- lm.fit(x[, kept, drop = FALSE], y, tol = 1e-12)
    model_fit(x, kept, model$coefficients, sum(model$residuals^2))
  },
  compare = function(smaller, larger) f_test(smaller, larger),
  link = identity,
  inverse = function(linear, y, horizon) identity,
  residuals = function(linear, y) list(values = y - linear, weights = rep(1, length(y))),
  score = function(x, y, added) {
    factors <- qr(x, tol = 1e-10)
    own <- qr.resid(factors, added)
    errors <- qr.resid(factors, y)
    known <- sum(own^2) > 1e-20 * sum(added^2) && sum(errors^2) > 1e-26 * sum(y^2)
    information <- if (known) sum(own^2) * sum(errors^2) / (length(y) - factors$rank) else 0
    list(terms = own * errors, information = information, rank = factors$rank)
  }
)

logistic_regression <- list(
  name = "binomial",
  fit = function(x, y) {
    kept <- independent_columns(x)
    # glm warns of separation, under which deviances still converge.
    model <- suppressWarnings(glm.fit(x[, kept, drop = FALSE], y, family = binomial()))
    separated <- any(abs(model$linear.predictors) > 15)
    model_fit(x, kept, model$coefficients, model$deviance, model$converged || separated)
  },
  compare = function(smaller, larger) likelihood_ratio_test(smaller, larger),
  link = function(mean) qlogis(clamp(mean, 0.001, 0.999)),
  inverse = function(linear, y, horizon) plogis,
  residuals = function(linear, y) {
    risk <- plogis(linear)
    list(values = y - risk, weights = pmax(risk * (1 - risk), .Machine$double.eps))
  },
  score = function(x, y, added) {
    fit <- logistic_regression$fit(x, y)
    rows <- logistic_regression$residuals(fit$linear, y)
    own <- lm.wfit(x[, fit$kept, drop = FALSE], added, rows$weights, tol = 1e-10)$residuals
    information <- sum(rows$weights * own^2)
    # Separated rows keep a trace of weight, which is not information.
    if (information <= 1e-4 * mean(added^2)) information <- 0
    list(terms = own * rows$values, information = information, rank = fit$rank)
  }
)

# The score test's z for `added`, with a sandwich variance. NA if the data say nothing of it.
robust_z <- function(family, x, y, added, units) {
  score <- family$score(x, y, added)
  totals <- rowsum(score$terms, units)
  n <- nrow(x)
  if (score$information == 0 || n <= score$rank || length(totals) < 2) return(NA_real_)
  variance <- sum(totals^2) * n / (n - score$rank) * length(totals) / (length(totals) - 1)
  if (variance > 1e-8 * score$information) sum(totals) / sqrt(variance) else NA_real_
}
