import pytest

from tests.processes import Services
from tests.stromlo import stromlo


@pytest.fixture
def start(tmp_path):
    with Services(tmp_path) as services:
        yield services


@pytest.fixture
def pair():
    return stromlo()
