from contextlib import ExitStack
from functools import partial

import pytest

from tests.casters import Process, Threaded


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start(stack, tmp_path):
    return partial(Threaded, stack, tmp_path)


@pytest.fixture
def launch(stack, tmp_path):
    return partial(Process, stack, tmp_path)
