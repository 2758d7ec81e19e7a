set.seed(1)
n <- 120
data <- data.frame(
  a = round(rnorm(n), 2), big = round(exp(rnorm(n, 10, 2))),
  site = sample(c("p", "q", "r"), n, replace = TRUE), arm = rep(0:1, n / 2)
)
data$y <- rbinom(n, 1, plogis(data$a - data$arm))
data$twice <- 2 * data$a
data$few <- as.numeric(seq_len(n) %in% which(data$y == 0)[1:6])

fit <- function(formula) {
  model <- glm(formula, binomial, data)
  list(coefficients = unname(coef(model)), deviance = deviance(model), rank = model$rank)
}
rao <- anova(glm(y ~ site + a, binomial, data), glm(y ~ site + a + arm, binomial, data), test = "Rao")

list(
  data = data,
  plain = fit(y ~ a + big + site + arm),
  aliased = fit(y ~ a + twice + arm),
  separated = fit(y ~ a + few),
  interactions = unname(predict(glm(y ~ (a + site) * arm, binomial, data))),
  rao_two_sided = rao$`Pr(>Chi)`[2]
)
