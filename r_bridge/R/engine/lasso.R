# Call `fit`, which is glmnet or cv.glmnet.
call_glmnet <- function(fit, x, y, family, l1_ratio, penalty_factors, tolerance, ...) {
  if (family == "cox") {
    # Only the order of times counts, and glmnet refuses a time of 0.
    y <- cbind(time = rank(y[, 1], ties.method = "min") / nrow(y), status = y[, 2])
  }
  if (ncol(x) == 1) { # glmnet needs two columns, and leaves a constant one out.
    x <- cbind(x, 0)
    penalty_factors <- rep(penalty_factors, 2)
  }
  fit(x, y, family = family, alpha = l1_ratio, penalty.factor = penalty_factors, thresh = tolerance, ...)
}

path_arrays <- function(model, columns) {
  list(
    penalties = model$lambda,
    intercepts = if (is.null(model$a0)) numeric(length(model$lambda)) else unname(model$a0),
    coefficients = t(as.matrix(model$beta))[, seq_len(columns), drop = FALSE],
    explained = model$dev.ratio,
    converged = model$jerr == 0
  )
}

fit_lasso_path <- function(x, y, options, penalties) {
  arguments <- c(list(glmnet::glmnet, x, y, lambda = penalties), options)
  path_arrays(do.call(call_glmnet, arguments), ncol(x))
}

cross_validate_lasso <- function(x, y, options, folds) {
  grouped <- options$family == "cox" || nrow(x) >= 3 * max(folds)
  arguments <- c(list(glmnet::cv.glmnet, x, y, foldid = folds, grouped = grouped), options)
  model <- do.call(call_glmnet, arguments)
  list(path = path_arrays(model$glmnet.fit, ncol(x)), deviance = model$cvm, standard_error = model$cvsd)
}
