# The first count of events, from a third of n, whose class weights are (or are not) exactly 1.
events_with <- function(n, exact) {
  weight <- function(rows) rows / n * n / rows
  Find(function(f) (weight(f) == 1 && weight(n - f) == 1) == exact, (n %/% 3):(n - 1))
}

column <- function(kind, n) {
  levels <- function(count) factor(sample.int(count, n, replace = TRUE), seq_len(count))
  switch(kind,
    smooth = round(rnorm(n), 4), tied = round(rnorm(n)), flag = rbinom(n, 1, 0.3),
    rare = as.numeric(seq_len(n) <= 3), constant = rep(1, n),
    ordered = as.ordered(levels(6)), levels(as.integer(kind))
  )
}

case <- function(name, kinds, exact, n = 98, nodesize = 1, mtry = floor(sqrt(length(kinds)))) {
  x <- as.data.frame(lapply(kinds, column, n + 60), col.names = paste0("x", seq_along(kinds)))
  y <- sample(seq_len(n) <= events_with(n, exact))
  seed <- sample.int(1e6, 1)
  set.seed(seed)
  forest <- randomForest::randomForest(
    x[seq_len(n), , drop = FALSE], factor(y), ntree = 40, nodesize = nodesize, mtry = mtry
  )
  list(
    name = name, seed = seed, node_size = nodesize, mtry = mtry, exact_weights = exact,
    next_bits = runif(1) * 2^32, y = as.integer(y),
    x = lapply(x, as.numeric), levels = lapply(x, nlevels), ordered = lapply(x, is.ordered),
    votes = as.integer(predict(forest, x, type = "vote", norm.votes = FALSE)[, 2])
  )
}

set.seed(1)
unlist(recursive = FALSE, lapply(c(TRUE, FALSE), function(exact) {
  list(
    case("numbers", c("smooth", "tied", "tied", "flag"), exact),
    case("few levels", c("2", "4", "10", "tied"), exact),
    case("many levels", c("11", "25", "53", "3", "tied"), exact),
    case("ordered", c("ordered", "tied"), exact, nodesize = 5, mtry = 2),
    case("often only a root", c("constant", "rare", "constant"), exact)
  )
}))
