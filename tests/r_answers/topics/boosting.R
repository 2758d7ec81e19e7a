column <- function(kind, n) {
  levels <- function(count) factor(sample.int(count, n, replace = TRUE), seq_len(count))
  switch(kind,
    smooth = round(rnorm(n), 2), tied = round(rnorm(n)), flag = rbinom(n, 1, 0.3),
    ordered = as.ordered(levels(6)), levels(as.integer(kind))
  )
}

set.seed(1)
n <- 130
kinds <- c("smooth", "tied", "flag", "3", "25", "ordered")
x <- as.data.frame(lapply(kinds, column, n), col.names = paste0("x", seq_along(kinds)))
linear <- x$x1 + x$x3 * x$x2 + (x$x4 == "2")
y <- list(
  bernoulli = rbinom(n, 1, plogis(linear - 1)),
  gaussian = round(linear + rnorm(n)),
  coxph = cbind(ceiling(10 * rexp(n, exp(linear))), rbinom(n, 1, 0.7))
)

case <- function(distribution, depth, least, fraction, folds) {
  data <- x
  data$y <- y[[distribution]]
  if (distribution == "coxph") data$y <- survival::Surv(data$y[, 1], data$y[, 2])
  set.seed(depth)
  model <- gbm::gbm(
    y ~ ., distribution, data, n.trees = 40, interaction.depth = depth, n.minobsinnode = least,
    bag.fraction = fraction, cv.folds = folds, n.cores = 2
  )
  trees <- if (folds) which.min(model$cv.error) else 40
  list(
    distribution = distribution, depth = depth, least = least, fraction = fraction, folds = folds,
    next_uniform = runif(1), trees = trees, cv_error = as.numeric(model$cv.error),
    influence = unname(gbm::relative.influence(model, trees)),
    score = predict(model, x[1:25, ], trees)
  )
}

list(
  x = lapply(x, as.numeric), levels = lapply(x, nlevels), ordered = lapply(x, is.ordered), y = y,
  cases = unlist(recursive = FALSE, lapply(names(y), function(distribution) {
    list(
      case(distribution, 1, 10, 0.5, 0), case(distribution, 4, 5, 0.7, 0),
      case(distribution, 3, 10, 1, 0), case(distribution, 2, 10, 0.5, 3)
    )
  }))
)
