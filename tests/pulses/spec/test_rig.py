"""The rig and its changes."""

import math

import pytest
from pydantic import ValidationError

from pulses import preset

PAPER = preset("paper")


@pytest.mark.parametrize("loss", [{"quality_factor": 7.3e9 / 2e5}, {"linewidth_hz": 2e5}])
def test_another_way_to_give_the_loss_replaces_kappa(loss):
    resonator = PAPER.merged({"resonator": loss}).resonator
    assert resonator.kappa_per_s is None
    assert resonator.kappa == pytest.approx(math.tau * 2e5)


def test_two_ways_at_once_are_refused():
    with pytest.raises(ValidationError, match="exactly one of"):
        PAPER.merged({"resonator": {"quality_factor": 5e4, "kappa_per_s": 1e6}})


def test_null_clears_an_optional_field_but_not_a_required_one():
    assert PAPER.merged({"spins": {"t2_s": None}}).spins.t2_s is None
    with pytest.raises(ValidationError, match="count"):
        PAPER.merged({"spins": {"count": None}})


def test_a_line_changes_between_a_shape_and_a_table():
    table = PAPER.merged({"spins": {"offsets": {"shape": "table", "offsets_hz": [-1, 1], "weights": [1, 1]}}})
    back = table.merged({"spins": {"offsets": {"shape": "uniform", "width_hz": 3.8e6}}})
    assert table.spins.offsets.offsets_hz == (-1, 1)
    assert back == PAPER


def test_power_at_the_port_fills_the_resonator_as_input_output_theory_says():
    line = {"power_dbm": -30, "power_at_volts": 0.5, "attenuation_db": 60}
    rig = PAPER.merged({"line": line, "resonator": {"coupling_fraction": 0.4}})
    photons = (2 * 0.5 * rig.drive_per_volt / 9.8e5) ** 2 / 4
    assert photons == pytest.approx(4 * 0.4 / 9.8e5 * 1e-12 / (6.62607015e-34 * 7.3e9))
    assert rig.merged({"line": {"drive_per_volt": 1.3e9}}).line == PAPER.line


def test_with_two_ports_the_input_port_fills_the_resonator():
    line = {"power_dbm": -90, "power_at_volts": 0.5}
    rig = PAPER.merged({"line": line, "resonator": {"coupling_fraction": 0.8, "input_fraction": 0.05}})
    photons = (2 * 0.5 * rig.drive_per_volt / 9.8e5) ** 2 / 4
    watts_out = 0.8 * 9.8e5 * photons * 6.62607015e-34 * 7.3e9
    assert watts_out / 1e-12 == pytest.approx(4 * 0.05 * 0.8)  # |S21|² on resonance
    assert rig.resonator.has_two_ports
    assert not PAPER.resonator.has_two_ports


def test_two_ports_cannot_take_more_than_the_whole_loss():
    PAPER.merged({"resonator": {"coupling_fraction": 0.7, "input_fraction": 0.3}})
    with pytest.raises(ValidationError, match="cannot add up to more than 1"):
        PAPER.merged({"resonator": {"coupling_fraction": 0.7, "input_fraction": 0.31}})


@pytest.mark.parametrize("name", ["t2_s", "t2_train_s"])
def test_no_t2_exceeds_twice_t1(name):
    with pytest.raises(ValidationError, match=f"{name} = 7 s cannot exceed twice"):
        PAPER.merged({"spins": {name: 7.0}})
