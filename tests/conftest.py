import os
from contextlib import nullcontext

import pytest
from hypothesis import HealthCheck, settings

from tests.cuda import standin
from tests.service.harness import Server
from tests.support import data_folder

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)
settings.load_profile("seeded")

TUNED = ["cpu", "emulated-cuda", pytest.param("cuda", marks=pytest.mark.gpu)]


def _backend(name):
    with standin.installed() if name == "emulated-cuda" else nullcontext():
        yield name.removeprefix("emulated-")


@pytest.fixture(params=["numpy", *TUNED])
def backend(request):
    yield from _backend(request.param)


@pytest.fixture(params=TUNED)
def tuned(request):
    """Each back end that has to agree with the reference."""
    yield from _backend(request.param)


@pytest.fixture
def cupy():
    with standin.installed(auto=True) as module:
        yield module


@pytest.fixture(scope="session")
def data():
    return data_folder()


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in os.environ:
        if name.startswith("UNSALT_") and name != "UNSALT_TEST_DATA":
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A server with the default settings, in a process of its own."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def client(server):
    return server.client
