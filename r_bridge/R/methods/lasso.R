# The lasso and elastic net.

# The intercept and coefficients at a penalty: a number, "lambda.min", "lambda.1se", or "path" for
# the end of the path.
lasso_coefficients <- function(x, y, family, penalty, l1_ratio, factors, folds, tolerance) {
  run <- function(fit, ...) call_glmnet(fit, x, y, family$name, l1_ratio, factors, tolerance, ...)
  check_classes <- function(y) {
    if (family$name == "binomial" && min(sum(y), sum(1 - y)) < 2) impossible_fit("a class of one")
  }
  check_classes(y)
  if (penalty %in% c("lambda.min", "lambda.1se")) {
    fold <- draw_folds(nrow(x), folds)
    for (i in seq_len(folds)) check_classes(outcomes_of(y, fold != i))
    grouped <- family$name == "cox" || nrow(x) >= 3 * folds
    validated <- run(glmnet::cv.glmnet, foldid = fold, grouped = grouped)
    path <- validated$glmnet.fit
    step <- match(validated[[penalty]], path$lambda)
  } else {
    path <- run(glmnet::glmnet, lambda = if (is.numeric(penalty)) penalty)
    step <- length(path$lambda)
  }
  unname(c(if (family$name == "cox") 0 else path$a0[step], path$beta[seq_len(ncol(x)), step]))
}

# With `interactions`, treatment is unpenalised and multiplies every other column, both centred.
lasso_learner <- function(family, penalty, l1_ratio, interactions, penalise_main_effects, folds,
                          tolerance = 1e-7) {
  list(family = family, fit = function(x, y) {
    means <- colMeans(design_matrix(x))
    last <- length(means)
    design <- function(x) {
      main <- design_matrix(x)
      centred <- sweep(main, 2, means)
      cbind(1, main, if (interactions) centred[, -last, drop = FALSE] * centred[, last])
    }
    factors <- rep(as.numeric(penalise_main_effects), last)
    if (interactions && ncol(x) > 1) factors <- c(factors[-last], 0, rep(1, last - 1))
    coefficients <- lasso_coefficients(
      design(x)[, -1, drop = FALSE], y, family, penalty, l1_ratio, factors, folds, tolerance
    )
    linear_predictor_of(design, coefficients, x, family)
  })
}
