# What the notebooks' run-time module must give with no R at hand.
set.seed(11)
d <- data.frame(g = sample(c("u", "v", "w"), 60, replace = TRUE), x = round(rnorm(60), 2))
d$y <- as.numeric(runif(60) < plogis(d$x))
fit <- glm(y ~ g * x, family = binomial, data = d[-(1:5), ])
halves <- (1:200 - 0.5) / 100

list(
  names = names(coef(fit)),
  table = unname(coef(summary(fit))),
  p_values = anova(fit, test = "Chisq")[-1, "Pr(>Chi)"],
  rounded = round(halves, 2)
)
