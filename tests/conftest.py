import os

import pytest
from hypothesis import settings

from r_bridge import installation

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_runtest_setup(item):
    if item.get_closest_marker("r"):
        problems = [f"{c.subject} {c.found}" for c in installation.find().checks() if c.remedy]
        if problems:
            stop = pytest.fail if os.environ.get("PYTEH_REQUIRE_R") else pytest.skip
            stop(f"needs R: {', '.join(problems)}")
