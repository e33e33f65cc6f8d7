import pytest

from tests.library.demo_files import write_demo_files


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    return write_demo_files(tmp_path_factory.mktemp("library"))


@pytest.fixture(scope="session")
def files(demo):
    """The rover's, the base's and the navigation file."""
    return [demo / name for name in ("rover.obs", "base.obs", "brdc.nav")]
