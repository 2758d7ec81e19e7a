# Seeds. Each step has its own, so that no step's draws move another's.

use_seed <- function(seed, sample_kind = "Rejection") {
  suppressWarnings(set.seed(seed, "Mersenne-Twister", "Inversion", sample_kind))
}

draw_seeds <- function(seed, count) {
  use_seed(seed)
  floor(runif(count) * 2147483647)
}

derive_seed <- function(seed, purpose) {
  number <- match(purpose, c(
    "exploration", "imputation", "imputed_set", "screening", "simulated_null", "risk_folds",
    "bootstrap", "permutation"
  ))
  draw_seeds((seed + 1000003 * number) %% 2147483647, 1)
}

stream_state <- function() get(".Random.seed", envir = globalenv())

restore_stream <- function(state) assign(".Random.seed", state, envir = globalenv())

draw_folds <- function(rows, folds) sample(rep(seq_len(folds), length.out = rows))
