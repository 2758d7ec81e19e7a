"""What must stay in R does."""

import shutil

import pytest

from pyteh.migrate.document import read_document
from pyteh.migrate.placement import place
from pyteh.migrate.steps import divide
from tests.support import ROOT

pytestmark = pytest.mark.r

READ, FIT = "d <- read.csv('trial.csv')", "fit <- glm(died ~ age, binomial, d)"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([READ, FIT, "summary(fit)"], "PPP"),
        ([READ, FIT, "plot(fit)"], "PRR"),
        ([READ, FIT, "fit <- plot(1)"], "PPR"),
        ([READ, FIT, "a <- anova(fit, test = 'LRT')", "write.csv(a)"], "PRRR"),
        ([READ, "f <- function() confint(fit)", FIT], "PRR"),
        ([READ, "f <- function() { fit <- 1; fit }", FIT], "PRP"),
        ([READ, FIT, "save.image()"], "PRR"),
        (["rm(list = ls())", READ, FIT], "RPP"),
        ([READ, "d <- d %>% filter(age > 1)", FIT, "e <- d[1:2, ]"], "PRPR"),
        ([READ, "d$z <- cut(d$age, 3)", "e <- d[1:2, ]"], "PRP"),
        ([READ, "d$z <- as.Date(d$age)", "e <- d[1:2, ]"], "PRR"),
        ([READ, "x <- d$ag"], "PR"),
        (
            [READ, "glm(died ~ age, poisson, d)", "glm(died ~ age, binomial, d, weights = id)"],
            "PRR",
        ),
        ([READ, "glm(died ~ poly(age, 2), binomial, d)", "lm(age ~ nowhere, d)"], "PRR"),
        (["options(contrasts = c('contr.sum', 'contr.poly'))", READ, FIT], "RPR"),
        (
            [READ, "d$y <- factor(d$died)", "rf <- randomForest(y ~ age, d)", "predict(rf, d)"],
            "PPRR",
        ),
        (["sample <- function(n) 1", "sample(3)"], "RR"),
        (["other::sample(3)", "base::sample(3)", "sample(3, prob = 1:3)"], "RPR"),
        (["RNGkind('Wichmann-Hill')", "set.seed(1)", "runif(1)"], "RRR"),
        (["ifelse(TRUE, 1, runif(1))"], "R"),
        (["a.b <- 1", "a_b <- 2", "lambda <- 3"], "RRP"),
        (["n <- 1", "f <- function() n <<- 2", "n + 1"], "RRR"),
        (["n <- 1", "load('old.RData')", "n + 1"], "PRR"),
        (["n <- 1", "if (a) n <- Sys.Date()", "n + 1"], "PRR"),
        (["write.csv(e, 'trial.csv')", READ], "RR"),
        (["setwd('..')", "", "#", READ], "RR"),
        (["plot(1)", "h <- 1", "abline(h = h)", "g <- 2"], "RRRP"),
        (["x <- " + " + ".join(["1"] * 600)], "R"),
    ],
)
def test_languages(tmp_path, lines, expected):
    shutil.copy(ROOT / "examples" / "trial.csv", tmp_path)
    (tmp_path / "a.R").write_text("\n".join(lines))
    sections, _ = divide(read_document(tmp_path / "a.R"))
    place(sections, tmp_path)
    steps = [step for section in sections for step in section.steps]
    assert "".join("R" if step.python is None else "P" for step in steps) == expected
    assert all(step.reason for step in steps if step.python is None)
