bits <- function(u) u * 2^32 # whole numbers, which JSON holds exactly

draws <- function(seed, kind) {
  suppressWarnings(set.seed(seed, sample.kind = kind))
  list(
    seed = seed, kind = kind,
    uniform = bits(runif(700)[c(1:3, 623:626, 700)]),
    normal = rnorm(5),
    permutation = sample.int(9),
    half = sample.int(731, 365)[c(1:5, 365)],
    two_chunks = sample.int(70000, 5),
    power_of_two = sample.int(65536, 5),
    replaced = sample.int(3, 12, replace = TRUE),
    single = sample.int(1),
    last = bits(runif(1))
  )
}

list(
  draws(1, "Rejection"), draws(0, "Rejection"), draws(-5, "Rejection"),
  draws(2147483647, "Rejection"), draws(2020, "Rounding")
)
