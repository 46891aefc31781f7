import gc
import random

import pytest

from tests.gui.random_use.audits import check_text
from tests.gui.random_use.desk import Desk


@pytest.fixture(autouse=True)
def _only_new_objects():
    """The collector passes over what earlier tests left, which makes a census quick and exact."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def dice(request):
    return random.Random(getattr(request, "param", 0))


@pytest.fixture
def desk(tmp_path, monkeypatch, dice):
    desk = Desk(tmp_path)
    desk.answer_dialogs(monkeypatch, dice, check_text)
    return desk
