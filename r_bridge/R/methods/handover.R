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
  dim(values) <- c(trial$n, length(trial$covariates), length(values) / trial$n / length(trial$covariates))
  lapply(seq_len(dim(values)[3]), function(i) {
    with_values(trial, as.data.frame(matrix(values[, , i], trial$n)))
  })
}

# Stands in for a cross-predictor. Each call gives the next split's predictions.
handed_over_predictor <- function(path) {
  used <- 0
  function(trial, data, in_a) {
    values <- matrix(read_doubles(path, 4 * trial$n, used), trial$n)
    used <<- used + length(values)
    if (anyNA(values)) impossible_fit("the learner could not be fitted")
    list(mean = values[, 1:2], linked = values[, 3:4])
  }
}

repeated_imputations <- function(trial, seeds, with_outcome) {
  lapply(seeds, function(seed) lapply(impute_once(trial, seed, with_outcome)[trial$covariates], as.numeric))
}

repeated_fits <- function(learner, trial, data, seeds, columns) {
  lapply(seeds, function(seed) predict_everyone(learner, trial, data, seed, columns))
}
