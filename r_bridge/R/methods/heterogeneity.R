# The heterogeneity test: in each held-out half, does the effect grow with the predicted effect?

# Zeros if the values differ by rounding alone. Otherwise rounded, so that ties stay ties.
standardised <- function(values, unit) {
  if (diff(range(values)) <= 1e-9 * unit) return(0 * values)
  round((values - mean(values)) / population_sd(values), 9)
}

# One group's effect and its robust standard error.
group_effect <- function(response, treated, share, units) {
  if (min(sum(treated), sum(!treated)) < 2) return(c(NA, NA))
  contrast <- treated - share - mean(treated - share)
  slope <- sum(contrast * treated)
  count <- length(unique(units))
  if (slope <= 1e-9 || count <= 2) return(c(NA, NA))
  effect <- sum(contrast * response) / slope
  errors <- response - effect * treated
  totals <- rowsum(contrast * (errors - mean(errors)), units)
  c(effect, sqrt(sum(totals^2) * count / (count - 2)) / slope)
}

# The half's z, and a column for each quantile group of predicted benefit.
test_half <- function(trial, rows, predicted, relative, groups) {
  y <- outcomes_of(trial$y, rows)
  treated <- trial$treated[rows]
  if (is_constant(treated) || !trial$outcome$varies(y)) {
    return(list(z = NA_real_, groups = matrix(NA_real_, 2, groups)))
  }
  share <- treated_share(trial)[rows]
  units <- trial$units[rows]
  standard <- predicted[rows, 1]
  effect <- predicted[rows, 2] - standard
  unit <- max(abs(standard)) + max(abs(effect))
  score <- standardised(effect, unit)
  risk <- standardised(standard + share * effect, unit)
  terms <- cbind(1, treated, share, risk, risk^2, score)
  response <- trial$outcome$response(y, treated)
  family <- if (relative) trial$outcome$family else least_squares
  z <- robust_z(family, terms, if (relative) y else response, (treated - share) * score, units)

  adjusted <- response - terms[, 4:5] %*% least_squares$fit(terms, response)$coefficients[4:5]
  group <- ((rank(trial$benefit_sign * score) - 0.5) * groups) %/% length(score) + 1
  list(z = z, groups = vapply(seq_len(groups), function(i) {
    own <- group == i
    group_effect(adjusted[own], treated[own], share[own], units[own])
  }, c(0, 0)))
}

# Each half trained the other's learner, so their statistics correlate. They are never pooled.
heterogeneity_test <- function(predictor, relative, groups) {
  conclude <- function(halves) {
    z <- vapply(halves, `[[`, 0, "z")
    list(
      columns = c(heterogeneity_p = min(1, 2 * pnorm(-z), na.rm = TRUE)),
      z = ifelse(is.na(z), 0, z), groups = lapply(halves, `[[`, "groups")
    )
  }
  evaluate <- function(trial, data, in_a, held_out) {
    predicted <- if (relative) held_out[[1]]$linked else held_out[[1]]$mean
    conclude(lapply(list(in_a, !in_a), function(rows) test_half(trial, rows, predicted, relative, groups)))
  }
  nothing <- list(z = NA_real_, groups = matrix(NA_real_, 2, groups))
  list(needs = predictor, evaluate = evaluate, untested = conclude(list(nothing, nothing)))
}

# Medians over the halves. A median can double the error rate, so each interval spends alpha / 2.
# A half without an estimate counts as an endless interval.
groups_table <- function(results, trial, alpha) {
  halves <- simplify2array(unlist(lapply(results, `[[`, "groups"), recursive = FALSE))
  limit <- trial$outcome$largest_effect
  stack_rows(seq_len(dim(halves)[2]), function(group) {
    effects <- halves[1, group, ]
    margins <- qnorm(1 - alpha / 4) * halves[2, group, ]
    lower <- median(ifelse(is.na(effects), -Inf, effects - margins))
    upper <- median(ifelse(is.na(effects), Inf, effects + margins))
    row <- clamp(c(median(effects, na.rm = TRUE), lower, upper), -limit, limit)
    if (upper == Inf) row[] <- NA
    data.frame(group, effect = row[1], lower = row[2], upper = row[3])
  })
}

# Permute the arms as they were randomised: whole units within a stratum, and then the patients
# of each cluster that holds both arms.
rerandomise <- function(trial) {
  shuffled <- function(values) values[sample.int(length(values))]
  arms <- unit_arms(trial)
  whole <- which(arms != 2)
  for (cell in split(whole, unit_strata(trial)[whole])) arms[cell] <- shuffled(arms[cell])
  mixed <- arms[trial$units] == 2
  treated <- ifelse(mixed, trial$treated, arms[trial$units] == 1)
  for (rows in split(which(mixed), trial$units[mixed])) treated[rows] <- shuffled(treated[rows])
  treated
}

# The mean z of the first splits, against reruns of those splits with the arms permuted.
rerandomised_rule <- function(results, test, trial, sets, splits, predictors, seed, permutations,
                              rerun_splits) {
  mean_z <- function(results) mean(unlist(lapply(results, `[[`, "z")))
  seeds <- draw_seeds(derive_seed(seed, "permutation"), permutations)
  first <- seq_len(min(rerun_splits, length(results)))
  null_z <- map_cores(seq_along(seeds), function(i) {
    use_seed(seeds[i])
    trial$treated <- rerandomise(trial)
    splits$earlier <- length(results) + (i - 1) * length(first)
    mean_z(lapply(first, function(number) run_split(number, trial, sets, splits, predictors, list(test))[[1]]))
  })
  (1 + sum(unlist(null_z) >= mean_z(results[first]))) / (1 + permutations)
}
