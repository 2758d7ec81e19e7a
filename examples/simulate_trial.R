# Makes trial.csv, which the example analyses read. No real patient is in it.
# The new drug lowers mortality, and most where the parasite count is high.

set.seed(2020)
n <- 800

trial <- data.frame(
  id = 1:n,
  site = sample(c("coast", "delta", "hills"), n, replace = TRUE, prob = c(0.5, 0.3, 0.2)),
  arm = sample(rep(c("standard", "new"), n / 2)),
  age = round(pmax(rnorm(n, 30, 12), 2)),
  coma = rbinom(n, 1, 0.35),
  base_deficit = round(rgamma(n, shape = 1.5, scale = 4) - 2, 1),
  parasites = round(rnorm(n, 4.5, 1), 2),
  haematocrit = round(rnorm(n, 30, 7)),
  urea = round(rlnorm(n, 2, 0.5), 1),
  temperature = round(rnorm(n, 38.2, 1), 1)
)

log_odds <- with(
  trial,
  -2.4 + 1.4 * coma + 0.14 * base_deficit + 0.02 * (age - 30) + 0.9 * (parasites - 4.5) +
    (arm == "new") * (-0.4 - 0.7 * (parasites - 4.5))
)
trial$died <- rbinom(n, 1, plogis(log_odds))

trial$base_deficit[sample(n, 40)] <- NA
trial$urea[sample(n, 60)] <- NA

write.csv(trial, "trial.csv", row.names = FALSE, quote = FALSE)
