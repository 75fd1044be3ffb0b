from contextlib import closing

import pytest

from drivers import AWG_MODELS, awg_profile, open_awg, start_emulator
from tests.drivers.support import MODEL, Client


@pytest.fixture(autouse=True, scope="module")
def _pure_python_visa():
    """Tests reach their own emulators in the same way on a PC that has a vendor's VISA."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYVISA_LIBRARY", "@py")
        yield


@pytest.fixture
def impatient(monkeypatch):
    """A stop gives up on its old link sooner. At worst that costs a new connection, which is given its full time."""
    monkeypatch.setattr("drivers.awg.scpi_awg.PROMPT_S", 0.05)


@pytest.fixture(params=AWG_MODELS)
def model(request):
    return request.param


@pytest.fixture
def profile(model):
    return awg_profile(model)


@pytest.fixture
def simulated(model):
    with open_awg(model, "simulated", trigger="internal") as awg:
        yield awg


@pytest.fixture
def emulator():
    with start_emulator(MODEL) as emulator:
        yield emulator


@pytest.fixture
def client(emulator):
    with closing(Client(emulator)) as client:
        yield client


@pytest.fixture
def awg(emulator):
    with open_awg(MODEL, emulator.resource, trigger="internal") as awg:
        yield awg
