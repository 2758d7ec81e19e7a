set.seed(1)
lapply(c(2, 3, 11, 12, 13, 40, 400), function(n) {
  x <- as.numeric(sample.int(4, n, replace = TRUE))
  list(x = x, order = sort.int(x, method = "quick", index.return = TRUE)$ix)
})
