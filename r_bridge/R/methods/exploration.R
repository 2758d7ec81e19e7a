# Exploration. Nothing here is a test, so its p-values are called q-values.

individual_effects <- function(learner, trial, data, seed) {
  predicted <- predict_everyone(learner, trial, data, derive_seed(seed, "exploration"))
  predicted[, 2] - predicted[, 1]
}

# The share of the effects' variance that a covariate's groups, or a natural spline in it, explain.
variance_explained <- function(column, effects) {
  if (diff(range(effects)) <= 1e-12) return(0)
  if (is.factor(column) || length(unique(column)) <= 4) return(var(ave(effects, column)) / var(effects))
  knots <- unique(sort(column)[round((length(column) - 1) * 0:4 / 4) + 1])
  basis <- splines::ns(column, knots = knots[-c(1, length(knots))], Boundary.knots = range(knots))
  var(lm.fit(cbind(1, basis), effects)$fitted.values) / var(effects)
}

rank_covariates <- function(trial, data, effects) {
  family <- trial$outcome$family
  main <- cbind(1, trial$treated, design_matrix(data[trial$covariates]))
  additive <- family$fit(main, trial$y)
  ranking <- stack_rows(trial$covariates, function(name) {
    larger <- family$fit(cbind(main, indicator_block(data[[name]]) * trial$treated), trial$y)
    data.frame(
      covariate = name, variance_explained = variance_explained(data[[name]], effects),
      q_value = family$compare(additive, larger)$p_value
    )
  })
  ranking[order(-ranking$variance_explained), ]
}
