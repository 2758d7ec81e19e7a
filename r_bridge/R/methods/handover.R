# For `pyteh crosscheck` alone: numbers that pass between the languages as files of doubles.

read_doubles <- function(path, count = file.size(path) / 8, skip = 0) {
  source <- file(path, "rb")
  on.exit(close(source))
  seek(source, 8 * skip)
  readBin(source, "double", count, endian = "little")
}

write_doubles <- function(values, path) writeBin(as.numeric(unlist(values)), path, endian = "little")

handed_over_sets <- function(path, trial) {
  values <- read_doubles(path)
  size <- trial$n * length(trial$covariates)
  lapply(seq_len(length(values) / size) - 1, function(earlier) {
    with_values(trial, as.data.frame(matrix(values[earlier * size + seq_len(size)], trial$n)))
  })
}

# Stands in for a cross-predictor.
handed_over_predictor <- function(path) {
  function(trial, data, in_a, number) {
    values <- matrix(read_doubles(path, 4 * trial$n, 4 * trial$n * (number - 1)), trial$n)
    if (anyNA(values)) impossible_fit("the learner could not be fitted")
    list(mean = values[, 1:2], linked = values[, 3:4])
  }
}

handed_over_score <- function(path, trial) {
  values <- read_doubles(path)
  list(values = values[seq_len(trial$n)], target = values[-seq_len(trial$n)])
}

repeated_imputations <- function(trial, seeds, with_outcome) {
  map_cores(seeds, function(seed) {
    lapply(impute_once(trial, seed, with_outcome)[trial$covariates], as.numeric)
  })
}

repeated_fits <- function(learner, trial, data, seeds, columns) {
  map_cores(seeds, function(seed) predict_everyone(learner, trial, data, seed, columns))
}
