import pytest

from pyteh.crosscheck.record import save_record
from pyteh.plan.engines import _CLASSES
from validation.agreement import CASES, check_case

pytestmark = pytest.mark.r


@pytest.mark.parametrize("case", CASES, ids=[case["title"] for case in CASES])
def test_python_agrees_with_plain_r(case, tmp_path):
    check = check_case(case, jobs=1)
    assert check.passed, check.summary()
    page = save_record("Validation", [check, check], tmp_path, overwrite=False).read_text()
    signs = {"R": "", "mice": "'mice'", "lme4": "'random':", "glmnet": "'lasso'"}
    for software in (name for name, sign in signs.items() if sign in str(case)):
        assert f"{software} {check.versions[software]}" in page


def test_the_cases_name_every_learner():
    assert all(f"'{name}'" in str(CASES) for name in _CLASSES.keys() - {"interactions"})
