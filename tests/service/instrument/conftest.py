from contextlib import ExitStack

import pytest

from drivers import start_emulator


@pytest.fixture
def emulate():
    """Starts an emulated AWG that no service owns."""
    with ExitStack() as stack:
        yield lambda model="tek-awg5014": stack.enter_context(start_emulator(model))
