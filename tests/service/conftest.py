import pytest

from tests.service.harness import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A server with the default settings, in a process of its own."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def client(server):
    return server.client
