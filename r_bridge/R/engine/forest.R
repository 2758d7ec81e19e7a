fit_forest <- function(x, y, trees, mtry, node_size) {
  withCallingHandlers(
    randomForest::randomForest(x, y, ntree = trees, mtry = mtry, nodesize = node_size),
    # A regression on an outcome of 0 and 1 is meant.
    warning = function(w) if (grepl("five or fewer", conditionMessage(w))) invokeRestart("muffleWarning")
  )
}

predict_forest <- function(model, x) {
  loadNamespace("randomForest")
  model <- unserialize(model)
  as.numeric(if (model$type == "regression") predict(model, x) else predict(model, x, type = "prob")[, 2])
}
