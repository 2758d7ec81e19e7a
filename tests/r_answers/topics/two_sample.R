set.seed(1)
both_ways <- function(test) list(less = test("less")$p.value, greater = test("greater")$p.value)

compare <- function(a, b) {
  answers <- list(
    welch = both_ways(function(side) t.test(a, b, side)),
    wilcoxon = both_ways(function(side) suppressWarnings(wilcox.test(a, b, side)))
  )
  if (all(c(a, b) %in% 0:1)) {
    counts <- rbind(c(sum(a), sum(1 - a)), c(sum(b), sum(1 - b)))
    answers$fisher <- both_ways(function(side) fisher.test(counts, alternative = side))
    answers$proportions <- both_ways(function(side) {
      suppressWarnings(prop.test(counts, alternative = side, correct = FALSE))
    })
  }
  list(experimental = a, standard = b, p = answers)
}

list(
  compare(rbinom(60, 1, 0.2), rbinom(45, 1, 0.4)),
  compare(rep(0, 7), c(1, 0, 1, 1)),
  compare(rbinom(200, 1, 0.05), rbinom(200, 1, 0.7)),
  compare(round(rnorm(12), 4), round(rnorm(20, 1, 3), 4)),
  compare(round(rnorm(60)), round(rnorm(20, 0.5)))
)
