"""Settings and fixtures for all the tests."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# As in the command line: the matrices are small, and threads would only make results vary.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder that holds reference/ and fpbench/, which are not part of this repository."""
    folder = os.environ.get("EXACTFP_DATA")
    if not folder:
        pytest.skip("set EXACTFP_DATA to the folder that holds reference/ and fpbench/")
    return Path(folder)


# A crash must not pass for a `partial` result.
os.environ["EXACTFP_TRACEBACK"] = "1"
