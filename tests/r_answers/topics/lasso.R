set.seed(1)
n <- 90
x <- round(matrix(rnorm(n * 5), n) + 0.5 * rnorm(n), 2)
x <- cbind(x[, 1:2], 100 * x[, 3] + 500, x[, 4:5], rbinom(n, 1, 0.4), 3)
linear <- x[, 1] - 0.5 * x[, 2] + x[, 6]
y <- list(
  gaussian = round(10 * (linear + rnorm(n)), 1),
  binomial = rbinom(n, 1, plogis(linear)),
  cox = cbind(time = ceiling(10 * rexp(n, exp(linear))), status = rbinom(n, 1, 0.7))
)

case <- function(family, alpha, factors, folds) {
  set.seed(folds)
  cv <- glmnet::cv.glmnet(
    x, y[[family]], family = family, alpha = alpha, penalty.factor = factors, nfolds = folds,
    thresh = 1e-14
  )
  next_uniform <- runif(1)
  path <- cv$glmnet.fit
  steps <- unique(c(seq(1, length(path$lambda), 12), length(path$lambda)))
  fixed <- glmnet::glmnet(
    x, y[[family]], family, alpha = alpha, penalty.factor = factors, lambda = 0.05, thresh = 1e-14
  )
  list(
    family = family, alpha = alpha, factors = factors, folds = folds, next_uniform = next_uniform,
    steps = steps, penalties = path$lambda[steps], explained = path$dev.ratio[steps],
    intercepts = if (family == "cox") 0 * steps else unname(path$a0[steps]),
    coefficients = unname(t(as.matrix(path$beta))[steps, ]),
    entry = unname(apply(as.matrix(path$beta) != 0, 1, match, x = TRUE)),
    deviance = cv$cvm[steps], standard_error = cv$cvsd[steps],
    lambda.min = cv$lambda.min, lambda.1se = cv$lambda.1se, fixed = as.numeric(fixed$beta)
  )
}

list(x = x, y = y, cases = unlist(recursive = FALSE, lapply(names(y), function(family) {
  list(
    case(family, 1, rep(1, 7), 10), case(family, 0.4, c(1, 2, 1, 0.5, 1, 0, 1), 5),
    case(family, 0, rep(1, 7), 40)
  )
})))
