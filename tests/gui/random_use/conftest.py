import gc

import pytest


@pytest.fixture(autouse=True)
def _only_new_objects():
    """The collector passes over what earlier tests left, which makes a census quick and exact."""
    gc.freeze()
    yield
    gc.unfreeze()
