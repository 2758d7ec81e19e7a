set.seed(1)
n <- 200
x <- round(rnorm(n), 2)
noisy <- function(signal) signal + rnorm(n)
skewed <- round(exp(noisy(x) / 2), 2)
full <- data.frame(
  x = x, skewed = skewed, flag = as.numeric(noisy(x) > 0.5),
  pair = factor(as.integer(noisy(-x) > 0)),
  group = factor(max.col(cbind(noisy(x), noisy(-x), noisy(skewed - 1))) - 1),
  grade = ordered(findInterval(noisy(x + skewed), c(0, 1, 2.5)))
)
data <- full
for (name in names(data)[-1]) data[runif(n) < plogis(x / 2 - 1.2), name] <- NA
codes <- function(frame) data.frame(lapply(frame, function(v) as.numeric(as.character(v))))

# For each column, the mean of its imputed values and their mean product with x. The unordered
# factor enters by its second and third levels.
summarise <- function(completed) {
  done <- codes(completed)
  unlist(lapply(names(data)[-1], function(name) {
    gaps <- is.na(data[[name]])
    values <- done[gaps, name]
    values <- if (name == "group") cbind(values == 1, values == 2) else cbind(values)
    unname(c(colMeans(values), colMeans(values * x[gaps])))
  }))
}
runs <- 300
imputed <- mice::mice(data, m = runs, printFlag = FALSE)
summaries <- sapply(seq_len(runs), function(i) summarise(mice::complete(imputed, i)))

weights <- rep(c(0.5, 2), n / 2)
polytomous <- nnet::multinom(group ~ x + skewed, full, weights, trace = FALSE, reltol = 1e-14)
odds <- suppressWarnings(
  MASS::polr(grade ~ x + skewed, full, weights, control = list(reltol = 1e-14))
)
list(
  data = codes(data), full = codes(full)[c("x", "skewed", "pair", "group", "grade")],
  runs = runs, means = rowMeans(summaries), sds = apply(summaries, 1, sd),
  polytomous = unname(head(fitted(polytomous), 10)), odds = unname(head(fitted(odds), 10))
)
