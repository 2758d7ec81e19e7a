# Regenerates R's stored answers: one JSON file for each script in topics/.
#
#   Rscript tests/r_answers/regenerate.R tests/r_answers [TOPIC ...]
#
# Every input is simulated here, and stored beside its answer.

arguments <- commandArgs(trailingOnly = TRUE)
if (!length(arguments)) stop("Name the folder to write to.")
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE), fixed = TRUE))
topics <- arguments[-1]
if (!length(topics)) topics <- sub("[.]R$", "", list.files(file.path(here, "topics")))

for (topic in topics) {
  RNGkind("default", "default", "default")
  answers <- source(file.path(here, "topics", paste0(topic, ".R")), local = new.env())$value
  jsonlite::write_json(
    answers, file.path(arguments[1], paste0(topic, ".json")),
    digits = I(17), auto_unbox = TRUE, dataframe = "columns", na = "null"
  )
}
