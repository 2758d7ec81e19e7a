set.seed(1)
n <- 120
data <- data.frame(a = rnorm(n), b = rnorm(n), arm = rep(0:1, n / 2))
data$score <- data$a + 0.4 * data$a * data$arm + rnorm(n)
data$died <- as.numeric(data$score + rlogis(n) > 0)
data$a[1:30] <- NA
imputed <- mice::mice(data, m = 6, printFlag = FALSE)

case <- function(smaller, larger, use, statistic) {
  pooled <- mice::D2(larger, smaller, use = use)$result
  list(statistics = mapply(statistic, smaller$analyses, larger$analyses), pooled = as.numeric(pooled))
}

if (requireNamespace("mitml", quietly = TRUE)) {
  list(
    logistic = case(
      with(imputed, glm(died ~ a + b + arm, binomial)), with(imputed, glm(died ~ (a + b) * arm, binomial)),
      "likelihood", function(smaller, larger) deviance(smaller) - deviance(larger)
    ),
    linear = case(
      with(imputed, lm(score ~ a + b + arm)), with(imputed, lm(score ~ (a + b) * arm)),
      "wald", function(smaller, larger) 2 * anova(smaller, larger)$F[2]
    )
  )
} else {
  message("pooling: mice::D2 needs the package mitml, which is missing. The stored answers are kept.")
  jsonlite::read_json(file.path(here, "pooling.json"), simplifyVector = TRUE)
}
