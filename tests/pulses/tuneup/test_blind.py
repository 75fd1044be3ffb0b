"""A W-band rig whose receiver is blind for much of the ring-down, and the advice that a result gives on time."""

import re
from itertools import islice

import pytest

from pulses import Rig
from pulses.tuneup import begin, finish, losses
from pulses.tuneup.fit import Observed
from pulses.tuneup.memory import Memory
from service.rig.awg import awg_grid
from tests.pulses.tuneup.truths import snr_on, states, tune, values_of

long = pytest.mark.long
KAPPA = "resonator.kappa_per_s"
W_BAND = {
    "resonator": {"frequency_hz": 94.1e9, "quality_factor": 1800, "coupling_fraction": 0.6},
    "spins": {
        "count": 1.2e12,
        "temperature_k": 40,
        "offsets": {"shape": "gaussian", "width_mt": 1.2},
        "coupling_hz": 1.29,
        "coupling_spread": 0.1,
        "t1_s": 1e-3,
        "t2_s": 4e-6,
    },
    "line": {"power_w": 0.4, "power_at_volts": 0.4, "max_duty_cycle": 0.05, "max_pulse_s": 5e-6},
    "receiver": {"noise_figure_db": 9},
    "awg": {"model": "tek-awg5014", "sample_rate_hz": 1.2e9, "max_volts": 0.4, "gate_lead_s": 100e-9},
}
MISTUNED = {
    "resonator": {"quality_factor": 1400, "frequency_hz": 94.115e9, "detuning_hz": 15e6},
    "spins": {"t2_s": 2.5e-6, "t1_s": 1.6e-3},
    "line": {"power_w": 0.25},
    "receiver": {"gain": 3.0, "phase_deg": 50, "delay_s": 4e-9},  # a part of the pulse's first sample is then recorded
}


def rigs(dead_time_s, **spins):
    """The stated rig and the true one."""
    rig = Rig.model_validate(W_BAND).merged({"receiver": {"dead_time_s": dead_time_s}, "spins": spins})
    return rig, rig.merged(MISTUNED)


def after(steps, rig, truth):
    return next(islice(states(rig, truth), steps, None))


def test_a_ring_down_is_found_behind_the_leaked_edge_of_its_pulse():
    rig, truth = rigs(40e-9)
    found = {one.name: one.value for one in after(1, rig, truth).steps[0].findings}
    assert found[KAPPA] == pytest.approx(truth.resonator.kappa, rel=0.01)


@pytest.mark.parametrize(("dead_time_s", "probes"), [(40e-9, 1), (65e-9, 3)])
def test_the_fast_model_of_the_true_rig_explains_the_faint_end_of_a_ring_down(dead_time_s, probes):
    rig, truth = rigs(dead_time_s)
    memory = Memory.model_validate(after(probes, rig, truth).memory)
    assert [taken.ask.name for taken in memory.taken] == ["resonator"] * probes
    for taken in memory.taken:
        one = Observed(memory, taken)
        assert one.misfit(one.fitted(truth.in_base_units())) < 0.005


def test_a_ring_down_that_the_dead_time_may_hide_is_tried_once_and_the_cause_is_named():
    state = after(1, *rigs(150e-9))
    assert "while the receiver was blind" in state.steps[0].summary
    assert state.next.name == "search"


def test_a_ring_down_that_the_dead_time_must_hide_is_not_tried():
    rig, _ = rigs(300e-9)
    assert begin(rig, awg_grid(rig)).next.name == "search"


@long
def test_the_error_of_kappa_allows_for_a_wrong_coupling_where_only_the_end_of_the_ring_down_shows(calibrated):
    rig, truth = rigs(65e-9)
    found = calibrated(rig, truth.merged({"spins": {"coupling_hz": 1.15 * rig.spins.coupling_hz}}), 0)
    assert found.values[KAPPA] == pytest.approx(truth.resonator.kappa, abs=2.5 * found.errors[KAPPA])


@long
def test_without_a_ring_down_the_echoes_show_the_resonator_as_far_as_the_design_needs():
    rig, truth = rigs(300e-9)
    result = tune(rig, truth).result
    error = result.errors[KAPPA] / result.values[KAPPA]
    assert error < 0.035
    assert result.values[KAPPA] == pytest.approx(values_of(truth)[KAPPA], rel=3 * error)
    assert not result.fell_short
    assert snr_on(truth, rig.merged(result.rig_changes), result.sequence) == pytest.approx(result.predicted_snr, 0.03)


@long
def test_more_time_is_not_promised_where_time_was_no_limit_and_the_carrier_stays(monkeypatch):
    for module in (finish, losses):
        monkeypatch.setattr(module, "ALLOWED_LOSS", 1e-5)
    rig, truth = rigs(40e-9)
    result = tune(rig, truth).result
    assert result.fell_short
    assert "More time would not" in result.warnings[0]
    assert "spectrometer_time_s" not in result.warnings[0]
    tuned = rig.merged(result.rig_changes).resonator
    assert tuned.carrier_hz == pytest.approx(rig.resonator.carrier_hz, abs=1)
    assert tuned.frequency_hz == pytest.approx(truth.resonator.frequency_hz, abs=1e6)


@long
def test_the_time_that_a_warning_promises_does():
    rig, truth = rigs(40e-9, count=3e8)
    short = tune(rig, truth).result
    promised = re.search(r"spectrometer_time_s of (\S+) s should", short.warnings[0])
    assert short.fell_short
    assert not tune(rig, truth, spectrometer_time_s=float(promised[1])).result.fell_short
