"""A large shot announces its memory before it allocates it, and can be abandoned at any stage."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

from pulses import AwgGrid, preset, pulse_map
from pulses.memory import within
from pulses.spec.pulse import ShapedPulse
from tests.cases import BUMP, HAHN, STEADY_CASES, make_shot
from tests.pulses.solver import predict


class Ledger:
    """A budget that keeps its highest total."""

    def __init__(self, limit=np.inf, refusal=MemoryError):
        self.limit, self.refusal, self.held, self.peak = limit, refusal, 0, 0

    @contextmanager
    def __call__(self, size, field, advice):
        if self.held + size > self.limit:
            raise self.refusal(f"{field}: {advice}")
        self.held += size
        self.peak = max(self.peak, self.held)
        try:
            yield
        finally:
            self.held -= size


@contextmanager
def traced():
    """Gives a function for the peak of the arrays that were made within the block."""
    tracemalloc.start()
    try:
        yield lambda: tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("state", ["steady", "saturated"])
def test_a_shot_of_gigabytes_is_refused_before_anything_large_exists(state):
    predict(make_shot(HAHN))  # loads the kernels
    shot = make_shot({**HAHN, "tau_s": 0.2, "repetition_rate_hz": 1, "initial_state": state})
    with traced() as peak, within(Ledger(1e9)):
        with pytest.raises(MemoryError, match="sequence: shorten the shot"):
            predict(shot)
        assert peak() < 5e6


@pytest.mark.parametrize(
    "more",
    [
        {"initial_state": "saturated"},
        pytest.param({}, marks=pytest.mark.long),
        pytest.param({"phase_cycle": "four-step", "initial_state": "saturated"}, marks=pytest.mark.long),
        pytest.param({"phase_cycle": "two-step"}, marks=pytest.mark.long),
    ],
    ids=str,
)
@pytest.mark.parametrize("spread", [0, 0.3])
def test_the_announced_memory_covers_what_is_used_and_is_not_far_above(more, spread):
    rig, ledger = {"spins": {"coupling_spread": spread}}, Ledger()
    predict(make_shot({**HAHN, "tau_s": 3e-4, **more}, rig))  # compiles the kernels
    shot = make_shot({**HAHN, "tau_s": 2e-3, **more}, rig)
    with traced() as peak, within(ledger):
        predict(shot)
        assert peak() < ledger.peak < 2 * peak()
    assert ledger.held == 0


@pytest.mark.parametrize("call", [1, 3, 10, 30, 60])
def test_a_steady_search_can_be_abandoned_at_any_stage_and_frees_its_memory(call):
    request, calls, ledger = STEADY_CASES["strong-1khz"]["request"], iter(range(1, 1000)), Ledger()

    def watch(_):
        if next(calls) == call:
            raise KeyboardInterrupt

    with within(ledger), pytest.raises(KeyboardInterrupt):
        predict(make_shot(request["sequence"], request["rig"]), progress=watch)
    assert ledger.held == 0


def test_a_map_reports_each_row_and_is_the_same_in_pieces(monkeypatch):
    arguments = preset("paper"), ShapedPulse(**BUMP, angle_deg=90), AwgGrid(sample_rate_hz=1e8)
    axes, rows, pieces = (np.linspace(-2e5, 2e5, 21), [300, 424]), [], []
    whole = pulse_map(*arguments, *axes, progress=rows.append)
    monkeypatch.setattr("pulses.prediction.maps._WORK_TOGETHER", 1e3)
    np.testing.assert_allclose(pulse_map(*arguments, *axes, progress=pieces.append).fidelity, whole.fidelity)
    assert rows == pytest.approx([0, 1 / 3, 2 / 3])
    assert len(pieces) > 2 * len(rows)
