from contextlib import ExitStack

import httpx
import pytest

from echodrive_client import Client
from tests.client.support import QUICK_RIG, SHORT, connect
from tests.service.support import running


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running(tmp_path_factory.mktemp("service"), QUICK_RIG) as plain:
        yield plain


@pytest.fixture
def client(service):
    with connect(service) as client:
        yield client


@pytest.fixture(scope="module")
def hahn(service):
    with Client(str(service.base_url)) as client:
        return client.experiment(SHORT)


@pytest.fixture
def serve(tmp_path):
    """Starts a service of the test's own, and gives its plain HTTP client."""
    with ExitStack() as stack:
        yield lambda changes=QUICK_RIG, **options: stack.enter_context(running(tmp_path / "data", changes, **options))


@pytest.fixture
def intercept(monkeypatch):
    """Puts `handle(send)` in the place of each request to a path with that ending. `send()` makes the real request."""

    def install(ending, handle):
        request = httpx.Client.request

        def intercepted(self, method, url, **options):
            def send():
                return request(self, method, url, **options)

            send.method, send.body = method, options.get("content") or b""
            return handle(send) if str(url).startswith("http") and str(url).endswith(ending) else send()

        monkeypatch.setattr(httpx.Client, "request", intercepted)

    return install
