import pytest

from pulses.tuneup import run
from pulses.tuneup.calibration import calibration_of
from pulses.tuneup.memory import Memory
from pulses.tuneup.state import Ended
from tests.pulses.tuneup.truths import tune


@pytest.fixture
def calibrated(monkeypatch):
    """Gives the calibration of a tune-up, and spares the design."""

    def no_design(*_):
        raise Ended("no_design", "left out")

    def calibration(rig, truth, seed):
        state = tune(rig, truth, seed)
        assert state.failure.message == "left out"
        return calibration_of(Memory.model_validate(state.memory))

    monkeypatch.setattr(run, "designed", no_design)
    return calibration
