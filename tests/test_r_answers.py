import json
import subprocess

import pytest

from tests.support import ROOT, r_answers

FOLDER = ROOT / "tests" / "r_answers"


def _agree(fresh, stored):
    """Another BLAS may change the last digits."""
    if isinstance(stored, dict):
        return fresh.keys() == stored.keys() and all(_agree(fresh[k], stored[k]) for k in stored)
    if isinstance(stored, list):
        return len(fresh) == len(stored) and all(map(_agree, fresh, stored))
    if isinstance(stored, float):
        return fresh == pytest.approx(stored, rel=1e-6, abs=1e-10)
    return fresh == stored


@pytest.mark.r
@pytest.mark.parametrize("topic", sorted(path.stem for path in (FOLDER / "topics").glob("*.R")))
def test_the_stored_answers_are_what_r_gives(topic, tmp_path):
    subprocess.run(
        ["Rscript", FOLDER / "regenerate.R", tmp_path, topic], check=True, capture_output=True
    )
    assert _agree(json.loads((tmp_path / f"{topic}.json").read_text("utf-8")), r_answers(topic))
