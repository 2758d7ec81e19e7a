# Reference classes (Watson and Holmes, Trials 2020;21:386): the effect along baseline risk.

risk_quantile_of <- function(ranks, n) (ranks - 1) / (n - 1)

# A class has a weight for each patient, and reaches from one rank to another.
make_class <- function(weights, first = 1, last = length(weights)) {
  list(weights = weights, reach = risk_quantile_of(c(first, last), length(weights)))
}

tilted_class <- function(tilt, ranks) {
  make_class(exp(tilt * (risk_quantile_of(ranks, length(ranks)) - (tilt > 0))))
}

risk_group_of <- function(ranks, groups) {
  pmin(floor((ranks - 1) * groups / (length(ranks) - 1)), groups - 1) + 1
}

# Each quantile group gets the share that it has in the target, whose patients count in the group
# of the trial's nearest score.
matched_class <- function(score, ranks, groups) {
  group <- risk_group_of(ranks, groups)
  values <- sort(unique(score$values))
  between <- head(values, -1) / 2 + values[-1] / 2
  nearest <- match(values[findInterval(score$target, between, left.open = TRUE) + 1], score$values)
  ratios <- tabulate(group[nearest], groups) / length(nearest) / (tabulate(group, groups) / length(group))
  make_class(ratios[group])
}

# A scheme has distinct `classes`, and the class of each of its `rows` in the table.
weighting_schemes <- function(score, ranks, bandwidth, groups, points, tilts, target_groups) {
  n <- length(ranks)
  half_width <- min(floor(bandwidth * n + 1e-9), (n - 1) %/% 2)
  centres <- clamp(1 + (seq_len(points) - 1) * (n - 1) / (points - 1), 1 + half_width, n - half_width)
  windows <- function(kernel, maximal) {
    classes <- lapply(unique(centres), function(centre) {
      reach <- if (maximal) min(centre - 1, n - centre) else half_width
      make_class(kernel((ranks - centre) / reach), centre - reach, centre + reach)
    })
    rows <- match(centres, unique(centres))
    list(classes = classes, rows = rows, quantiles = (seq_len(points) - 1) / (points - 1))
  }
  flat <- function(distance) as.numeric(abs(distance) <= 1)
  curved <- function(distance) 0.75 * pmax(1 - distance^2, 0)
  edges <- 1 + 0:groups * (n - 1) / groups
  by_group <- lapply(seq_len(groups), function(i) {
    make_class(as.numeric(risk_group_of(ranks, groups) == i), edges[i], edges[i + 1])
  })
  tilts <- sort(unique(tilts))
  Filter(length, list(
    overall = list(classes = list(tilted_class(0, ranks)), rows = 1),
    quantile = list(classes = by_group, rows = seq_len(groups), quantiles = (seq_len(groups) - 0.5) / groups),
    boxcar = windows(flat, FALSE), epanechnikov = windows(curved, FALSE),
    boxcar_max = windows(flat, TRUE), epanechnikov_max = windows(curved, TRUE),
    tilt = list(classes = lapply(tilts, tilted_class, ranks), rows = seq_along(tilts), tilts = tilts),
    target = if (length(score$target)) list(classes = list(matched_class(score, ranks, target_groups)), rows = 1)
  ))
}

# The multiplier bootstrap of the largest standardised estimate. `influence` has a column an estimate.
largest_deviations <- function(influence, normals) {
  parts <- eigen(cov2cor(crossprod(influence)), symmetric = TRUE)
  root <- parts$vectors %*% (sqrt(parts$values * (parts$values > 1e-10)) * t(parts$vectors))
  apply(abs(root %*% normals[seq_len(ncol(root)), , drop = FALSE]), 2, max)
}

influence_matrix <- function(effects) do.call(cbind, lapply(effects, `[[`, "influence"))

band_critical_value <- function(effects, normals, alpha) {
  usable <- Filter(function(class) !is.na(class$variance) && any(class$influence != 0), effects)
  if (!length(usable)) return(qnorm(1 - alpha / 2))
  deviations <- sort(largest_deviations(influence_matrix(usable), normals))
  max(qnorm(1 - alpha / 2), deviations[ceiling((1 - alpha) * (length(deviations) + 1) - 1e-9)])
}

# Ten tilts against the whole trial.
flatness_test <- function(trial, ranks, measure, normals) {
  # With the interval's half patient, rare events make the test of a ratio too liberal.
  if (measure$ratio) measure$added <- 1
  effect_at <- function(tilt) class_effect(tilted_class(tilt, ranks)$weights, trial, measure)
  whole <- effect_at(0)
  departures <- Filter(length, lapply(c(-5:-1, 1:5) * 2, function(tilt) {
    class <- effect_at(tilt)
    influence <- class$influence - whole$influence
    if (is.na(class$variance + whole$centre) || sum(influence^2) <= 1e-9 * sum(whole$influence^2)) return(NULL)
    error <- sqrt(sum(influence^2) + max(class$variance - sum(class$influence^2), 0))
    tail_area <- pt(-abs(class$centre - whole$centre) / error, class$df)
    list(influence = influence, z = -qnorm(max(tail_area, 1e-300)))
  }))
  if (!length(departures)) return(list(statistic = NA_real_, p_value = 1))
  statistic <- max(vapply(departures, `[[`, 0, "z"))
  deviations <- largest_deviations(influence_matrix(departures), normals)
  list(statistic = statistic, p_value = (1 + sum(deviations >= statistic)) / (1 + length(deviations)))
}

scheme_table <- function(name, scheme, effects, score, ranks, measure, pointwise, simultaneous) {
  by_class <- t(mapply(function(class, own) {
    c(
      risk_quantile_of(weighted.mean(ranks, class$weights), length(ranks)), NA, own$effect,
      class_interval(own, measure, pointwise), effective_size(class$weights), own$estimates,
      class_interval(own, measure, simultaneous), own$patients,
      weighted.mean(score$values, class$weights), class$reach
    )
  }, scheme$classes, effects))
  colnames(by_class) <- c(
    "risk_quantile", "tilt", "effect", "lower", "upper", "effective_n", "standard", "experimental",
    "band_lower", "band_upper", "standard_n", "experimental_n", "mean_score", "from_quantile", "to_quantile"
  )
  rows <- data.frame(scheme = name, by_class[scheme$rows, , drop = FALSE])
  if (!is.null(scheme$quantiles)) rows$risk_quantile <- scheme$quantiles
  if (!is.null(scheme$tilts)) rows$tilt <- scheme$tilts
  rows
}

reference_classes <- function(trial, score, measure, seed, alpha, bandwidth, groups, points, tilts,
                              target_groups, band, test, replicates) {
  ranks <- rank(score$values)
  schemes <- weighting_schemes(score, ranks, bandwidth, groups, points, tilts, target_groups)
  most <- max(if (band) lengths(lapply(schemes, `[[`, "classes")), if (test) 10, 0)
  use_seed(derive_seed(seed, "bootstrap"))
  normals <- matrix(rnorm(most * replicates), most, replicates, byrow = TRUE)
  rows <- stack_rows(names(schemes), function(name) {
    scheme <- schemes[[name]]
    effects <- lapply(scheme$classes, function(class) class_effect(class$weights, trial, measure))
    banded <- band && !name %in% c("overall", "target")
    critical <- if (banded) band_critical_value(effects, normals, alpha) else NA_real_
    scheme_table(name, scheme, effects, score, ranks, measure, qnorm(1 - alpha / 2), critical)
  })
  untested <- list(statistic = NA_real_, p_value = NA_real_)
  c(list(table = rows), if (test) flatness_test(trial, ranks, measure, normals) else untested)
}
