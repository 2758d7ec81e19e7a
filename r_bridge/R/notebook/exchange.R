# Variables to and from a notebook's Python, in the forms of portray.R.

take <- function(variables, removed, state) {
  rm(list = intersect(unlist(removed), ls(globalenv())), envir = globalenv())
  for (name in names(variables)) assign(name, rebuild(variables[[name]]), envir = globalenv())
  if (!is.null(state)) set_stream(state)
  remember()
}

# What has changed since Python last looked, as JSON.
give <- function(folder) {
  store$folder <- folder
  now <- as.list(globalenv())
  same <- function(name) name %in% names(session$known) && unchanged(now[[name]], session$known[[name]])
  reply <- json(list(
    writes = lapply(now[Filter(Negate(same), names(now))], portray),
    removed = I(as.character(setdiff(names(session$known), names(now)))),
    stream = stored(get_stream()), shown = lapply(session$shown, portray_shown)
  ))
  if (!is.null(session$shown)) session$shown <- list()
  remember()
  reply
}
