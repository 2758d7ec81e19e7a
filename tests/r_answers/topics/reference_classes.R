library(survival)
set.seed(4)

# Random intercepts. Studies are crossed with countries; a ward's number is reused in each country.
n <- 400
external <- data.frame(
  x = round(rnorm(n, 50, 10)), coma = rbinom(n, 1, 0.4),
  study = sample(7, n, TRUE), country = sample(5, n, TRUE), ward = sample(3, n, TRUE)
)
external$y <- with(external, rbinom(n, 1, plogis(
  -4 + 0.05 * x + coma + rnorm(7, 0, 0.8)[study] + rnorm(5)[country] +
    rnorm(15, 0, 0.8)[3 * country - 3 + ward]
)))
external$idle <- ave(external$y, external$y, FUN = seq_along) %% 4 # the same risk at each level

# A search without derivatives stops where rounding hides the slope, which is at another sixth
# decimal on each processor. Newton steps on lme4's own deviance go on to the minimum.
search_then_newton <- function(fn, par, lower, upper, control = list(), ...) {
  par <- minqa::bobyqa(par, fn, lower, upper, list(rhobeg = 1e-3, rhoend = 1e-9))$par
  free <- par > lower + 1e-4 # lme4's threshold for a singular fit
  par[!free] <- lower[!free]
  deviance <- function(values) fn(replace(par, free, values))
  curvature <- optimHess(par[free], deviance)
  steps <- diag(0.03 / sqrt(diag(curvature)), sum(free))
  slope <- function(step) {
    rise <- function(times) deviance(par[free] + times * step) - deviance(par[free] - times * step)
    (8 * rise(1) - rise(2)) / (12 * sum(step))
  }
  for (round in 1:4) par[free] <- par[free] - solve(curvature, apply(steps, 1, slope))
  list(par = par, fval = fn(par), conv = 0, message = "")
}
mixed <- function(random) {
  control <- lme4::glmerControl(list("bobyqa", search_then_newton), tolPwrss = 1e-12)
  fit <- suppressMessages(lme4::glmer(
    reformulate(c("x", "coma", random), "y"), external, binomial, control = control
  ))
  list(
    coefficients = unname(lme4::fixef(fit)), deviance = -2 * c(logLik(fit)),
    sd = lapply(lme4::VarCorr(fit), function(variance) sqrt(c(variance))),
    linear = unname(predict(fit))[1:30], fixed = unname(predict(fit, re.form = NA))[1:30]
  )
}

# Weighted survival, with tied times and a horizon that falls on an event.
n <- 120
trial <- data.frame(x = round(rnorm(n), 2), z = rbinom(n, 1, 0.5), arm = rep(0:1, n / 2))
event <- rexp(n, exp(0.7 * trial$x + 0.5 * trial$z - 0.4 * trial$arm) / 20)
censoring <- runif(n, 0, 70)
trial$time <- ceiling(pmin(event, censoring))
trial$status <- as.numeric(event <= censoring)
horizon <- max(trial$time[trial$status == 1 & trial$time <= 15])
cox <- coxph(Surv(time, status) ~ x + z, trial)
weight <- exp(2 * (rank(predict(cox)) - 1) / (n - 1))
arm <- function(number) {
  own <- cbind(trial, weight)[trial$arm == number, ]
  fit <- survfit(Surv(time, status) ~ 1, own, weights = weight, id = seq_along(time), influence = TRUE)
  step <- sum(fit$time <= horizon)
  widths <- diff(c(fit$time[1:step], horizon))
  influence <- fit$influence.surv[, 1:step]
  list(
    survival = fit$surv[step], error = summary(fit, times = horizon)$std.err,
    mean = unname(summary(fit, rmean = horizon)$table["rmean"]),
    mean_error = sqrt(sum((influence %*% widths)^2))
  )
}

list(
  external = external,
  one = mixed("(1 | study)"),
  crossed = mixed(c("(1 | study)", "(1 | country)")),
  nested = mixed(c("(1 | country)", "(1 | country:ward)")),
  singular = mixed(c("(1 | study)", "(1 | idle)")),
  trial = trial, horizon = horizon, cox = unname(coef(cox)),
  cox_risk = 1 - c(summary(survfit(cox, trial[1:10, ]), times = horizon)$surv),
  tilted = list(arm(0), arm(1))
)
