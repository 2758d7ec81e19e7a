library(survival)
set.seed(1)
n <- 90
data <- data.frame(a = round(rnorm(n), 2), b = round(runif(n, 0, 50)), arm = rep(0:1, n / 2))
event <- ceiling(rexp(n, exp(data$a - 0.5 * data$arm) / 12)) # many ties
censoring <- sample(5:40, n, replace = TRUE)
data$time <- pmin(event, censoring)
data$status <- as.numeric(event <= censoring)
data$y <- round(data$a + data$arm + rnorm(n), 3)

cox <- coxph(Surv(time, status) ~ a + b + arm, data)
smaller <- coxph(Surv(time, status) ~ a + b, data)
at_null <- coxph(Surv(time, status) ~ a + b + arm, data, init = c(coef(smaller), 0), iter.max = 0)
curve <- survfit(Surv(time, status) ~ 1, data)
means <- summary(survfit(Surv(time, status) ~ arm, data), rmean = 15)$table
contrast <- solve(at_null$var)[3, ] # the information
contrast <- c(-solve(solve(at_null$var)[1:2, 1:2], contrast[1:2]), 1)

list(
  data = data,
  coefficients = unname(coef(cox)), log_likelihood = cox$loglik[2],
  martingale = unname(residuals(cox)),
  risk_at_10 = 1 - as.numeric(summary(survfit(cox, data[1:5, ]), times = 10)$surv),
  score_chi_squared = at_null$score,
  score_terms = as.numeric(residuals(at_null, "score") %*% contrast),
  log_rank = survdiff(Surv(time, status) ~ arm, data)$chisq,
  survival_at_10 = summary(curve, times = 10)$surv, error_at_10 = summary(curve, times = 10)$std.err,
  means = unname(means[, "rmean"]), mean_errors = unname(means[, "se(rmean)"]),
  linear = unname(coef(lm(y ~ a + b + arm, data))),
  f_test = anova(lm(y ~ a, data), lm(y ~ a + b + arm, data))$`Pr(>F)`[2]
)
