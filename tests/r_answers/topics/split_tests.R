# The seed contract of docs/reproducibility.md in plain R, on a trial with odd arms and gaps.
set.seed(1)
n <- 201
raw <- data.frame(
  arm = sample(rep(c("old", "new"), c(98, 103))), age = round(rnorm(n, 50, 12)),
  marker = round(rnorm(n), 1), site = sample(c("b", "C", "a", "Z"), n, replace = TRUE)
)
raw$died <- rbinom(n, 1, plogis(-0.6 + (raw$age - 50) / 15 + 1.5 * raw$marker * (raw$arm == "new")))
raw$age[sample.int(n, 9)] <- NA
raw$site[sample.int(n, 5)] <- NA

x <- data.frame(
  age = raw$age, marker = raw$marker,
  site = factor(raw$site, sort(unique(raw$site), method = "radix")),
  arm = as.numeric(raw$arm == "new")
)
x$age[is.na(x$age)] <- median(x$age, na.rm = TRUE)
x$site[is.na(x$site)] <- names(which.max(table(x$site)))
y <- raw$died

fewer_deaths <- function(rows, arm) {
  counts <- table(factor(x$arm[rows] == arm, c(TRUE, FALSE)), factor(y[rows], 1:0))
  fisher.test(counts, alternative = "less")$p.value
}
stack_p <- function(smaller, larger) {
  anova(glm(smaller, binomial), glm(larger, binomial), test = "LRT")$`Pr(>Chi)`[2]
}

one_split <- function(seed, kind) {
  suppressWarnings(set.seed(seed, sample.kind = kind))
  a <- logical(n)
  for (arm in 0:1) {
    rows <- which(x$arm == arm)
    a[rows[sample.int(length(rows), length(rows) %/% 2)]] <- TRUE
  }
  halves <- list(a, !a)
  forests <- lapply(halves, function(h) randomForest::randomForest(x[h, ], factor(y[h]), ntree = 50))
  risk <- matrix(0, n, 2)
  linear <- numeric(n)
  for (i in 1:2) {
    out <- !halves[[i]]
    for (given in 0:1) {
      risk[out, given + 1] <- predict(forests[[i]], transform(x[out, ], arm = given), type = "prob")[, 2]
    }
    linear[out] <- predict(glm(y ~ age + arm, binomial, cbind(x, y)[!out, ]), x[out, ])
  }
  subgroup <- risk[, 2] < risk[, 1]
  learned <- qlogis(pmin(pmax(risk[cbind(seq_len(n), x$arm + 1)], 0.001), 0.999))
  data.frame(
    seed = seed, subgroup_size = sum(subgroup), crossover_p = fewer_deaths(subgroup, 1),
    reverse_crossover_p = fewer_deaths(risk[, 2] > risk[, 1], 0),
    by_half_p = min(1, 2 * fewer_deaths(subgroup & a, 1), 2 * fewer_deaths(subgroup & !a, 1)),
    added_benefit_p = stack_p(y ~ 0 + linear, y ~ 0 + linear + learned),
    intercept_p = stack_p(y ~ linear, y ~ linear + learned),
    weight = unname(coef(glm(y ~ 0 + linear + learned, binomial))[2])
  )
}

set.seed(11)
seeds <- floor(runif(6) * 2147483647)
set.seed((11 + 1000003 * 1) %% 2147483647)
set.seed(floor(runif(1) * 2147483647))
everyone <- randomForest::randomForest(x, factor(y), ntree = 50)
risk_on <- function(given) predict(everyone, transform(x, arm = given), type = "prob")[, 2]

list(
  data = raw,
  effects = unname(risk_on(1) - risk_on(0)),
  Rejection = do.call(rbind, lapply(seeds, one_split, "Rejection")),
  Rounding = do.call(rbind, lapply(seeds, one_split, "Rounding"))
)
