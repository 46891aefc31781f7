import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from classy_core.parallel import single_threaded_blas

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
single_threaded_blas()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of third-party scenes, which is not part of the project."""
    folder = os.environ.get("CLASSY_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CLASSY_TEST_DATA does not name the folder of real scenes")
    return Path(folder)
