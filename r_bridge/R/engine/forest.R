fit_forest <- function(x, label, trees, mtry, node_size) {
  randomForest::randomForest(x, factor(label), ntree = trees, mtry = mtry, nodesize = node_size)
}

predict_forest <- function(model, x) {
  loadNamespace("randomForest")
  as.numeric(predict(unserialize(model), x, type = "prob")[, 2])
}
