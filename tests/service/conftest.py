from contextlib import ExitStack

import pytest

from tests.service.support import running


@pytest.fixture
def serve(tmp_path):
    """Starts a service on the `paper` rig with changes."""
    with ExitStack() as stack:
        folders = (tmp_path / f"data-{count}" for count in range(100))
        yield lambda changes=None: stack.enter_context(running(next(folders), changes))


@pytest.fixture
def client(serve):
    """A service of the test's own."""
    return serve()


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """One service for all the tests that leave its AWG alone."""
    with running(tmp_path_factory.mktemp("shared")) as client:
        yield client
