import pytest

import unsalt
from unsalt_service.files import isolation


@pytest.fixture(scope="session", autouse=True)
def warm_kernels():
    """Or `numpy` would stand in, and answers would be a grey level away from those expected."""
    unsalt.warm_up("cpu")


@pytest.fixture
def unisolated(monkeypatch):
    """Readers and writers run in this process, where a test can resize and measure them."""

    def run(work, *arguments, seconds, feed=None):
        return work(*arguments) if feed is None else work(*arguments, iter(feed))

    monkeypatch.setattr(isolation, "run", run)
