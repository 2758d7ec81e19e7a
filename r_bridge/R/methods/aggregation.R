# One valid p-value from the dependent p-values of repeated splits.

# The ceiling as on paper: in floating point 0.07 * 100 is just above 7.
rank_at <- function(fraction, count) max(1, ceiling(round(fraction * count, 9)))

adaptive_rule <- function(p, alpha) {
  ranks <- rank_at(alpha, length(p)):length(p)
  min(1, (1 - log(alpha)) * min(length(p) * sort(p)[ranks] / ranks))
}

adaptive_interpolated_rule <- function(p, alpha) {
  grid <- seq(alpha, 1, by = 0.001)
  min(1, (1 - log(alpha)) * min(quantile(p, grid) / grid))
}

median_rule <- function(p) min(1, 2 * median(p))

quantile_rule <- function(p, gamma) min(1, sort(p)[rank_at(gamma, length(p))] / gamma)

exchangeable_rule <- function(p) {
  min(1, 2 * vapply(seq_along(p), function(l) sort(p[seq_len(l)])[ceiling(l / 2)], 0))
}
