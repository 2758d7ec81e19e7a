set.seed(1)
p <- round(rbeta(37, 0.5, 60), 8)
interpolated <- function(grid) (1 - log(0.05)) * min(quantile(p, grid) / grid)

list(
  p = p,
  default_grid = interpolated(seq(0.05, 1, by = 0.001)),
  coarse_grid = interpolated(c(0.1, 0.5, 0.9))
)
