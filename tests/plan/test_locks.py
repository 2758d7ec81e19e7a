import json

import pytest

import pyteh
from pyteh import InputError
from tests.support import PLAN, write_plan


def test_a_lock_needs_no_data_and_a_run_says_that_it_matches(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text(PLAN)
    record = pyteh.lock(plan)
    assert record["plan"]["crossover"]["rule"] == "adaptive"
    write_plan(tmp_path, "# A comment and a spelt-out default change nothing.\nalpha = 0.05" + PLAN)
    analysis = pyteh.run(plan)
    assert (analysis.lock["status"], analysis.hashes["plan"]) == ("matches", record["sha256"])
    assert pyteh.lock(plan) == record


def test_every_deviation_is_listed(tmp_path):
    pyteh.lock(write_plan(tmp_path))
    changed = write_plan(tmp_path, PLAN.replace("seed = 3", "seed = 4") + "[explore]")
    assert pyteh.run(changed).lock["deviations"] == [
        {"key": "seed", "locked": 3, "run": 4},
        {"key": "explore.patient_table", "locked": None, "run": False},
    ]


def test_a_lock_is_replaced_only_on_request_and_stays_on_record(tmp_path):
    first = pyteh.lock(write_plan(tmp_path))
    changed = write_plan(tmp_path, PLAN.replace("seed = 3", "seed = 4"))
    with pytest.raises(InputError, match="--overwrite"):
        pyteh.lock(changed)
    assert pyteh.lock(changed, overwrite=True)["replaced"][0]["sha256"] == first["sha256"]
    assert pyteh.run(changed).lock["earlier_locks"] == 1


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace('"seed": 3', '"seed": 4'), "has been edited"),
        (lambda text: text[:50], "is damaged"),
        (lambda text: json.dumps(json.loads(text) | {"format": 2}), "Upgrade pyteh"),
    ],
)
def test_a_lock_that_cannot_be_trusted_stops_the_run(tmp_path, edit, message):
    plan, lock = write_plan(tmp_path), tmp_path / "plan.lock"
    pyteh.lock(plan)
    lock.write_text(edit(lock.read_text()))
    with pytest.raises(InputError, match=message):
        pyteh.run(plan)
