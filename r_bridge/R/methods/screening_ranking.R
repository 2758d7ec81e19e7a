# Screening, stage 1: order terms by their main effects. A ranker takes the data, a block of columns
# for each term, and a seed. It returns the terms' `order`, `scores`, and which it has `found`.

ranking_by_p_value <- function(tests) {
  p <- vapply(tests, `[[`, 0, "p_value")
  list(order = order(p, -vapply(tests, `[[`, 0, "statistic")), scores = p, found = p < 0.05)
}

block_owners <- function(blocks) rep(seq_along(blocks), vapply(blocks, ncol, 0))

rank_as_listed <- function(data, blocks, seed) {
  list(order = seq_along(blocks), scores = NULL, found = rep(TRUE, length(blocks)))
}

# Leave each term out of the model of all, after the aliased columns have gone.
rank_by_full_model <- function(data, blocks, seed) {
  x <- bind_blocks(blocks, data$n)
  full <- additive_fit(data, x)
  kept <- (1 + ncol(data$fixed) + seq_len(ncol(x))) %in% full$kept
  ranking_by_p_value(lapply(seq_along(blocks), function(term) {
    rest <- x[, kept & block_owners(blocks) != term, drop = FALSE]
    data$family$compare(additive_fit(data, rest), full)
  }))
}

rank_one_at_a_time <- function(data, blocks, seed) {
  without <- additive_fit(data, NULL)
  ranking_by_p_value(lapply(blocks, function(x) data$family$compare(without, additive_fit(data, x))))
}

# Order of entry on the path; within a step, by standardised size. With `find`, cross-validation
# says which terms are found.
lasso_ranker <- function(find, tolerance) {
  function(data, blocks, seed) {
    x <- bind_blocks(blocks, data$n)
    owners <- block_owners(blocks)
    columns <- cbind(x, data$fixed)
    factors <- rep(c(1, 0), c(ncol(x), ncol(data$fixed)))
    path <- call_glmnet(glmnet::glmnet, columns, data$y, data$family$name, 1, factors, tolerance)
    beta <- cbind(as.matrix(path$beta)[seq_along(owners), , drop = FALSE], 0)
    steps <- apply(beta != 0, 1, match, x = TRUE, nomatch = ncol(beta))
    sizes <- abs(beta[cbind(seq_along(steps), steps)]) * apply(x, 2, sd)
    active <- steps < ncol(beta)
    if (find) {
      use_seed(seed)
      chosen <- lasso_coefficients(columns, data$y, data$family, "lambda.min", 1, factors, 10, tolerance)
      active <- chosen[1 + seq_along(owners)] != 0
    }
    list(
      order = unique(owners[order(steps, -sizes)]),
      scores = c(path$lambda, 0)[tapply(steps, owners, min)], found = c(tapply(active, owners, any))
    )
  }
}

# Each candidate's share of the influence of boosted stumps.
boosting_ranker <- function(trees, shrinkage, folds, threshold) {
  function(data, blocks, seed) {
    use_seed(seed)
    boosted <- boost_trees(with_safe_names(data$frame), data$y, data$family, trees, shrinkage, folds)
    influence <- unname(gbm::relative.influence(boosted$model, boosted$trees))
    shares <- influence[seq_along(blocks)] / if (sum(influence) > 0) sum(influence) else 1
    list(order = order(-shares), scores = shares, found = shares > threshold)
  }
}
