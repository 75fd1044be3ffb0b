"""Fields of the rig from simulated echoes."""

import numpy as np
import pytest

from pulses import Acquisition, InputError, Measurement, fit_rig, preset, simulate
from pulses.analysis.changes import changes_for
from tests.cases import BUMP, HAHN, TEK_GRID, make_shot
from tests.effort import long
from tests.pulses.analysis.comparison.wrong_rigs import Scene
from tests.rigs import REQUESTS

RECEIVER = {"receiver": {"gain": 2e-4, "phase_deg": -70, "delay_s": 120e-9, "offset_i": 0.5, "sample_rate_hz": 1e7}}
NO_SPREAD = {"spins": {"coupling_spread": 0}}


def measurements(sequences, truth, averages=3000):
    """The believed rig, and a function from a seed to the measurements."""
    shots = [make_shot(sequence, NO_SPREAD, TEK_GRID) for sequence in sequences]
    signals = [simulate(shot.rig.merged({**RECEIVER, **truth}), shot.program, 10) for shot in shots]
    return shots[0].rig, lambda seed: [
        Measurement(shot, signal.record(averages, 100 * seed + k), Acquisition(averages=averages))
        for k, (shot, signal) in enumerate(zip(shots, signals, strict=True))
    ]


@pytest.mark.parametrize(("seeds", "scatter"), [(2, 0.9), long(12, 0.5)])
def test_drive_scale_and_detuning_are_recovered_with_honest_errors(seeds, scatter):
    sequences = [{**HAHN, "excite": {**BUMP, "angle_deg": angle}} for angle in (60, 150)]
    rig, measure = measurements(sequences, {"line": {"drive_per_volt": 1.0e9}, "resonator": {"detuning_hz": -2.5e4}})
    fits = [fit_rig(rig, measure(seed), ["drive_per_volt", "detuning_hz"]) for seed in range(seeds)]
    for name, truth in (("drive_per_volt", 1.0e9), ("detuning_hz", -2.5e4)):
        pulls = np.array([(fit.values[name] - truth) / fit.errors[name] for fit in fits])
        assert np.sqrt(np.mean(pulls**2)) == pytest.approx(1, abs=scatter)
    assert fits[0].errors["drive_per_volt"] < 1e7
    assert rig.merged(fits[0].rig_changes).resonator.detuning_hz == fits[0].values["detuning_hz"]


def test_t2_needs_two_delays_because_the_gain_is_free():
    rig, measure = measurements([HAHN, {**HAHN, "tau_s": 150e-6}], {"spins": {"t2_s": 6e-4}})
    assert fit_rig(rig, measure(0), ["t2_s"]).values["t2_s"] == pytest.approx(6e-4, rel=0.03)
    with pytest.raises(InputError, match="do not fix t2_s"):
        fit_rig(rig, measure(0)[:1], ["t2_s"])


def test_a_wrong_field_that_was_not_fitted_shows():
    rig, measure = measurements([HAHN], {"resonator": {"detuning_hz": 4e4}})
    assert "another field is wrong" in fit_rig(rig, measure(0), ["kappa_per_s"]).warnings[0]


def test_noise_alone_is_refused():
    rig, measure = measurements([HAHN], {"spins": {"count": 1e-9}})
    with pytest.raises(InputError, match="above the noise"):
        fit_rig(rig, measure(0), ["detuning_hz"])


def round_trip(rig, truth, sequences, fields):
    """The rig after a fit to records of the true one, which the waveforms were not made for."""
    scenes = [Scene.of(rig, rig.merged(changes_for(rig, truth)), sequence) for sequence in sequences]
    taken = [Measurement(s.shot, s.signal.record(10**5, k), Acquisition(averages=10**5)) for k, s in enumerate(scenes)]
    fit = fit_rig(rig, taken, fields)
    assert not fit.warnings
    return rig.merged(fit.rig_changes)


@pytest.mark.parametrize("state", ["steady", long("saturated")])
def test_t1_comes_back_without_the_purcell_rate_from_a_two_port_resonator_in_the_state_that_was_played(state):
    ports = {"resonator": {"input_fraction": 0.3, "coupling_fraction": 0.6}}
    rig = preset("paper").merged({**ports, "spins": {"coupling_spread": 0, "t1_s": 0.1}})
    sequences = [{**HAHN, "repetition_rate_hz": rate, "initial_state": state} for rate in (5, 200)]
    assert round_trip(rig, {"spins.t1_s": 0.03}, sequences, ["t1_s"]).spins.t1_s == pytest.approx(0.03, rel=0.03)


@pytest.mark.parametrize("name", ["x-band", "dielectric"])
def test_a_rig_in_the_labs_units_comes_back_with_its_line_where_it_was(name):
    rig = preset(name)
    truth = {"resonator.detuning_hz": 0.03 * rig.resonator.kappa, "resonator.kappa_per_s": 1.2 * rig.resonator.kappa}
    fitted = round_trip(rig, truth, [REQUESTS["hahn", name]["sequence"]], ["detuning_hz", "kappa_per_s"])
    assert (fitted.resonator.detuning_hz, fitted.resonator.kappa) == pytest.approx(tuple(truth.values()), rel=0.03)
    assert fitted.spins.offsets.center_hz == pytest.approx(rig.spins.offsets.center_hz, abs=1e-3)
