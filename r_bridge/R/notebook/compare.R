# Compares what an original analysis left with what its notebook left.

unlike <- function(what) stop(structure(class = c("unlike", "error", "condition"), list(message = what)))

# The original's counterparts of what Python reports of a model.
model_facts <- function(model, reported) {
  fact <- function(name) {
    switch(name,
      path = {
        loadNamespace("glmnet")
        stats::coef(if (inherits(model, "cv.glmnet")) model$glmnet.fit else model)
      },
      completed = unclass(mice::complete(model, "all")),
      x = reported$x,
      predicted = {
        loadNamespace("randomForest")
        model$terms <- NULL
        class(model) <- "randomForest"
        x <- stats::setNames(reported$x, rownames(model$importance))
        stats::predict(model, x, type = if (model$type == "regression") "response" else "prob")
      },
      model[[name]]
    )
  }
  sapply(names(reported), fact, simplify = FALSE)
}

is_opaque <- function(x) {
  typeof(x) %in% c("environment", "externalptr") || inherits(x, c("proc_time", "sessionInfo", "session_info"))
}

labels_of <- function(x) {
  rows <- if (is.data.frame(x)) as.character(attr(x, "row.names"))
  sides <- if (is.array(x)) lapply(seq_along(dim(x)), function(side) dimnames(x)[[side]])
  list(
    size = as.numeric(c(length(x), dim(x))), names = sub("^<NA>$", NA, names(x)), `row names` = rows,
    `row or column names` = lapply(sides, unname), levels = levels(x), ordering = is.ordered(x)
  )
}

# The largest difference of two sets of numbers: relative to each number, and to the largest one.
number_gaps <- function(a, b) {
  if (any(is.na(a) != is.na(b))) unlike("missing values are in different places")
  differing <- which(a != b)
  if (!length(differing)) return(c(0, 0))
  gap <- abs(a - b)[differing]
  if (any(is.infinite(gap))) unlike("infinite values differ")
  size <- pmax(abs(a), abs(b))
  largest <- max(size[is.finite(size)])
  # A number a billion times smaller than its neighbours may be nothing but rounding error.
  c(max(gap / pmax(size[differing], 1e-9 * largest)), max(gap) / largest)
}

gaps <- function(a, b) {
  if (inherits(b, "python_model")) return(gaps(model_facts(a, b), unclass(b)))
  if (isS4(a) && !isS4(b) && methods::is(a, "Matrix")) a <- as.matrix(a)
  if (is.language(a) || is.function(a)) {
    text <- function(x) gsub("\\s", "", paste(if (is.character(x)) x else deparse(x), collapse = ""))
    return(if (identical(text(a), text(b))) c(0, 0) else unlike("the code differs"))
  }
  if (is_opaque(a)) return(c(0, 0))
  if (isS4(a)) return(gaps(attributes(a), attributes(b)))
  if (inherits(a, "POSIXlt") || !is.data.frame(a) && is.list(a)) {
    a <- unclass(a)
    b <- unclass(b)
  }
  if (!identical(mode(a), mode(b))) unlike(paste("it is", mode(a), "in R, and", mode(b), "in the notebook"))
  same <- mapply(identical, labels_of(a), labels_of(b))
  if (!all(same)) unlike(paste("they differ in", names(same)[!same][1]))
  if (is.list(a)) {
    return(Reduce(pmax, Map(gaps, unname(as.list(unclass(a))), unname(as.list(unclass(b)))), c(0, 0)))
  }
  attributes(a) <- attributes(b) <- NULL
  if (is.numeric(a)) return(number_gaps(as.numeric(a), as.numeric(b)))
  temporary <- function(x) if (is.character(x)) gsub("Rtmp\\w+(/file[0-9a-f]+)?", "", x, useBytes = TRUE) else x
  if (identical(a, b) || identical(temporary(a), temporary(b))) c(0, 0) else unlike("the values differ")
}

row_for <- function(name, cell, a, b) {
  found <- tryCatch(
    list(gaps = gaps(a, b), fault = ""),
    unlike = function(condition) list(gaps = c(NA, NA), fault = conditionMessage(condition)),
    error = function(condition) {
      list(gaps = c(NA, NA), fault = paste("they cannot be compared:", conditionMessage(condition)))
    }
  )
  data.frame(
    name = name, cell = cell, own = as.numeric(found$gaps[1]), overall = as.numeric(found$gaps[2]),
    fault = found$fault, opaque = is_opaque(a)
  )
}

fault_row <- function(name, fault) {
  data.frame(name = name, cell = -1, own = NA_real_, overall = NA_real_, fault = fault, opaque = FALSE)
}

# A row for each variable, each value shown (`cell` is its cell's number; -1 for any other row) and
# the stream. `own` and `overall` are as in number_gaps(), and `fault` is any other difference.
compare_states <- function(original_path, notebook_path) {
  original <- readRDS(original_path)
  notebook <- readRDS(notebook_path)
  variables <- lapply(sort(as.character(names(original$variables))), function(name) {
    if (!name %in% names(notebook$variables)) return(fault_row(name, "the notebook does not make it"))
    row_for(name, -1, original$variables[[name]], notebook$variables[[name]])
  })
  counts <- c(length(original$shown), length(notebook$shown))
  shown <- if (counts[1] == counts[2]) {
    lapply(seq_len(counts[1]), function(i) {
      row_for("", notebook$cells[i], original$shown[[i]], notebook$shown[[i]])
    })
  } else {
    list(fault_row("(values shown)", sprintf("R shows %d, and the notebook %d", counts[1], counts[2])))
  }
  state <- ifelse(is.na(original$stream), -2^31, original$stream)
  moved <- if (identical(as.numeric(state), as.numeric(notebook$stream))) "" else "it ends elsewhere"
  stream <- fault_row("(random stream)", moved)
  stream$own <- stream$overall <- 0
  do.call(rbind, unname(c(variables, shown, list(stream))))
}
