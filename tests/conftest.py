import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of processes are started, and compiling our sources would nearly double each start.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    from tests.shared_group import needs_shared  # numpy only after its threads are set

    for item in filter(needs_shared, items):
        item.add_marker("shared")


@pytest.fixture
def no_bytecode(monkeypatch):
    """Under a limit on the size of files, Python would keep cut .pyc files and fail ever after."""
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
