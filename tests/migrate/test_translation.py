"""The translated subset of R, against R itself."""

import shutil
from pathlib import Path

import pytest

from pyteh.migrate import migrate
from tests.support import ROOT

pytestmark = pytest.mark.r

ODD = """count,word,flag,1st dose,,count,if
1,b,T, 2 ,"1",0.1,NA
NA,,F,3,"2",1e-3,
3," a, ""b"" ",NA,,"NA",123456.789012345678,
2,B,TRUE,4,"4",-5,
"""


@pytest.fixture(scope="module")
def migration(tmp_path_factory, no_kernel):
    folder = tmp_path_factory.mktemp("translated")
    shutil.copy(ROOT / "examples" / "trial.csv", folder)
    (folder / "odd.csv").write_text(ODD)
    packages = "library(randomForest); library(gbm); library(glmnet); library(mice)"
    code = Path(__file__).with_name("translated.R").read_text("utf-8")
    # A comment before each statement makes it a cell, so that a difference is reported by its line.
    lines = [f"\n#\n{line}" for line in code.splitlines() if line and not line.startswith("#")]
    (folder / "all.R").write_text("\n".join([packages, *lines]), "utf-8")
    return migrate(folder / "all.R", folder / "out", verify=True)


def test_every_statement_becomes_python(migration):
    assert len(migration.chunks) > 150
    assert [chunk.remarks for chunk in migration.chunks if chunk.fate != "Python"] == []


def test_every_value_is_rs(migration):
    source = migration.source.read_text("utf-8").splitlines()
    assert migration.verification.failure is None
    wrong = [
        (source[int(name[17:-1]) - 1] if name.startswith("(shown") else name, detail)
        for name, _, detail in migration.verification.differences
    ]
    assert wrong == []
    assert len(migration.verification.comparisons) > 120
