# One completed copy of x, whose names and levels are safe, and what mice logged on the way.
impute_chained <- function(x, seed, iterations, donors) {
  logged <- data.frame(dep = character(), meth = character(), out = character())
  run <- function(x, ...) {
    imputed <- withCallingHandlers(
      mice::mice(
        x, m = 1, maxit = iterations, donors = donors, printFlag = FALSE, nnet.MaxNWts = 1e6, ...
      ),
      warning = function(w) {
        if (grepl("logged events", conditionMessage(w))) invokeRestart("muffleWarning")
      }
    )
    logged <<- rbind(logged, imputed$loggedEvents[names(logged)])
    mice::complete(imputed)
  }
  # mice stops if the constant and collinear columns that it sets aside leave it no predictor.
  unless_empty <- function(error) {
    if (!grepl("nothing left|No predictors were left", conditionMessage(error))) stop(error)
    x
  }
  if (any(vapply(x, function(column) nlevels(column) > 2 && anyNA(column), TRUE))) {
    for (package in c("nnet", "MASS")) {
      if (!requireNamespace(package, quietly = TRUE)) {
        stop(sprintf('mice needs %1$s to impute a factor. Run install.packages("%1$s").', package))
      }
    }
  }
  loadNamespace("mice")
  set.seed(seed)
  varies <- vapply(x, function(column) length(unique(na.omit(column))) > 1, TRUE)
  if (sum(varies) > 1) x <- tryCatch(run(x), error = unless_empty)

  # The columns that mice set aside are still incomplete.
  second_run <- varies & vapply(x, anyNA, TRUE) & sum(varies) > 1
  if (any(second_run)) {
    x[varies] <- run(x[varies], remove.collinear = FALSE, remove.constant = FALSE, eps = 0)
  }
  resampled <- vapply(x, anyNA, TRUE)
  for (name in names(x)[resampled]) {
    gaps <- is.na(x[[name]])
    x[[name]][gaps] <- x[[name]][!gaps][sample.int(sum(!gaps), sum(gaps), replace = TRUE)]
  }
  list(
    x = x, logged = logged,
    second_run = names(x)[second_run], resampled = names(x)[resampled]
  )
}
