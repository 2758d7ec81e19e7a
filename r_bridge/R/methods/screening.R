# The screening test of Wu and Holmes (2019): rank the candidates by their main effects, and then
# test treatment x the k leading terms.

# `fixed` is what every model holds: `adjust`, the stratum, and last treatment.
screening_data <- function(trial, completed, all_main_effects) {
  varying <- trial$candidates[!vapply(completed[trial$candidates], is_constant, TRUE)]
  fixed <- completed[trial$adjust]
  if (trial$stratified) fixed <- cbind(fixed, factor(trial$strata))
  fixed <- cbind(fixed, as.numeric(trial$treated))
  blocks <- unname(lapply(completed[varying], indicator_block))
  list(
    n = trial$n, y = trial$y, family = trial$outcome$family, treated = trial$treated,
    names = varying, blocks = blocks, fixed = design_matrix(fixed),
    frame = cbind(completed[varying], fixed),
    further = if (all_main_effects) bind_blocks(blocks, trial$n)
  )
}

additive_fit <- function(data, x) data$family$fit(cbind(1, data$fixed, x), data$y)

test_interactions <- function(data, x) {
  additive <- additive_fit(data, cbind(x, data$further))
  interacting <- additive_fit(data, cbind(x, data$further, x * data$treated))
  c(data$family$compare(additive, interacting), list(additive = additive))
}

chi_squared_with <- function(p, df) if (df > 0) qchisq(max(p, 1e-300), df, lower.tail = FALSE) else 0

# The D2 rule of Li and others (1991), on the largest degrees of freedom among the tests.
pool_tests <- function(tests) {
  m <- length(tests)
  df <- max(vapply(tests, `[[`, 0, "df"))
  if (m == 1 || df == 0) return(tests[[1]])
  d <- vapply(tests, function(t) if (t$df == df) t$statistic else chi_squared_with(t$p_value, df), 0)
  r <- (1 + 1 / m) * var(sqrt(d))
  f <- max(0, (mean(d) / df - r * (m + 1) / (m - 1)) / (1 + r))
  denominator_df <- if (r < 1e-12) Inf else df^(-3 / m) * (m - 1) * (1 + 1 / r)^2
  test_result(f * df, df, pf(f, df, denominator_df, lower.tail = FALSE))
}

# Both stages on one data set: its test, and its rows of each table.
screen_once <- function(data, ranker, chooser, k, sweep, correction, seed, null_seed) {
  if (identical(k, "log_n")) k <- min(ceiling(log(data$n)), length(data$names))
  ranking <- ranker(data, data$blocks, seed)
  terms <- chooser(data, ranking, k)
  correct <- function(own, test) if (is.null(correction)) test else correction(data, own, test, null_seed)
  can_fit <- function(x) {
    1 + ncol(data$fixed) + ncol(if (is.null(data$further)) x else data$further) + ncol(x) < data$n
  }
  uncorrected <- test_interactions(data, terms$x)
  test <- correct(terms, uncorrected)
  everything <- bind_blocks(data$blocks, data$n)
  full_p <- if (identical(terms$x, everything)) {
    test$p_value
  } else if (can_fit(everything)) {
    correct(list(x = everything), test_interactions(data, everything))$p_value
  } else {
    NA_real_
  }
  sizes <- if (sweep > 0) seq_len(min(max(sweep, k), length(data$names)))
  swept <- Filter(can_fit, lapply(sizes, function(size) chooser(data, ranking, size)$x))
  tables <- list(
    screening = data.frame(
      statistic = uncorrected$statistic, df = test$df, p_value = test$p_value,
      uncorrected_p = uncorrected$p_value, full_p = full_p, terms = paste(terms$names, collapse = "; "),
      candidates = paste(data$names[terms$candidates], collapse = "; ")
    ),
    screening_ranking = if (!is.null(ranking$scores)) data.frame(
      rank = seq_along(data$names), candidate = data$names[ranking$order],
      score = ranking$scores[ranking$order], used = ranking$order %in% terms$candidates
    ),
    screening_sweep = stack_rows(seq_along(swept), function(size) {
      own <- test_interactions(data, swept[[size]])
      data.frame(k = size, statistic = own$statistic, df = own$df, q_value = own$p_value)
    }),
    screening_loadings = if (!is.null(terms$loadings)) cbind(
      terms$loadings[1], tested = terms$loadings$component %in% terms$names, terms$loadings[-1]
    )
  )
  list(test = test, uncorrected = uncorrected, tables = Filter(NROW, tables))
}

screening_test <- function(trial, sets, seed, ranker, chooser, k, all_main_effects, sweep,
                           correction = NULL) {
  seeds <- draw_seeds(derive_seed(seed, "screening"), length(sets))
  null_seeds <- draw_seeds(derive_seed(seed, "simulated_null"), length(sets))
  screens <- map_cores(seq_along(sets), function(i) {
    data <- screening_data(trial, sets[[i]], all_main_effects)
    screen_once(data, ranker, chooser, k, sweep, correction, seeds[i], null_seeds[i])
  })
  tables <- lapply(setNames(nm = names(screens[[1]]$tables)), function(name) {
    stack_rows(seq_along(screens), function(i) cbind(imputation = i, screens[[i]]$tables[[name]]))
  })
  list(
    p_value = pool_tests(lapply(screens, `[[`, "test"))$p_value,
    statistic = pool_tests(lapply(screens, `[[`, "uncorrected"))$statistic, tables = tables
  )
}
