"""Universal rotations: the printed ones, ours, and the search for them."""

import json
import math
from importlib.resources import files

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pulses import (
    AwgGrid,
    DesignFailed,
    FourierPulse,
    IdealPulse,
    RotationGoal,
    ShapedPulse,
    design_pulses,
    preset,
    pulse_map,
)
from pulses.design import pursuit_of
from pulses.spec.presets import PRESETS
from service import awg_grid
from tests.cases import TEK_GRID
from tests.effort import long
from tests.pulses.design.waveforms import fidelity_of, of_full_length, requested

UNLIMITED, FAST = preset("paper").merged({"line": {"drive_per_volt": 1e13}}), AwgGrid(sample_rate_hz=2e9)
SPAN = np.linspace(-1, 1, 61)
RANGES = {"offset": (SPAN * 30e6 / math.tau, [424.0]), "g": ([0.0], 424 * (1 + 0.3 * SPAN))}
PRINTED, OURS = (
    json.loads(files("pulses.compiler").joinpath(f"{whose}-pulses.json").read_text())["pulses"]
    for whose in ("paper", "own")
)


def independent_fidelity(pulse, which):
    """From the pulse's formula and Schrödinger's equation, in units of its duration."""
    offsets, couplings = (np.array(axis) for axis in RANGES[which])
    offsets, couplings = np.broadcast_arrays(offsets * math.tau * pulse.duration_s, couplings / 424)

    def rate(u, state):
        turns = math.tau * np.arange(1, len(pulse.a)) * u
        phase = pulse.a[0] / 2 + np.cos(turns) @ pulse.a[1:] + np.sin(turns) @ pulse.b[1:]
        field = couplings * pulse.amplitude * np.exp(1 / min((2 * u - 1) ** pulse.order - 1, -1e-9) + 1j * phase)
        up, down = state.reshape(2, -1)
        return -0.5j * np.concatenate([offsets * up + field.conj() * down, field * up - offsets * down])

    start = np.repeat([1 + 0j, 0j], 61)
    return solve_ivp(rate, (0, 1), start, "DOP853", rtol=1e-9, atol=1e-10, max_step=0.02).y[:, -1].reshape(2, -1).real


@pytest.mark.parametrize("row", PRINTED + OURS, ids=lambda row: f"{row['name']}-{row['angle_deg']}")
def test_a_tabulated_pulse_has_its_listed_fidelity(row):
    pulse = ShapedPulse(shape=row["name"], angle_deg=row["angle_deg"], phase_deg=90, duration_s=1e-6)
    found = pulse_map(UNLIMITED, pulse, FAST, *RANGES["offset" if "offset" in row["name"] else "g"])
    assert found.fidelity.mean() == pytest.approx(row["fidelity"], abs=2e-5)
    assert row["name"] != "g-robust" or found.fidelity.mean() > 0.999


@pytest.mark.long
@pytest.mark.parametrize(
    ("which", "angle_deg", "family", "printed"),
    [
        ("offset", 180, {"order": 10, "harmonics": 7, "max_amplitude": 95.09}, 0.9997),
        ("g", 90, {"order": 2, "harmonics": 4, "max_amplitude": 36.04}, 0.999),
    ],
)
def test_random_starts_reach_the_printed_fidelities(which, angle_deg, family, printed):
    spread = {"offset_range_hz": 30e6 / math.tau, "coupling_spread": 0} if which == "offset" else {"offset_range_hz": 0}
    found = of_full_length(UNLIMITED, RotationGoal(angle_deg=angle_deg, max_duration_s=1e-6, **spread, **family), FAST)
    half, (up, down) = math.radians(angle_deg) / 2, independent_fidelity(found.pulse, which)
    assert isinstance(found.pulse, FourierPulse)
    assert found.pulse.amplitude <= family["max_amplitude"] * (1 + 1e-12)
    assert found.figures.fidelity >= printed
    assert abs(np.mean(math.cos(half) * up + math.sin(half) * down)) == pytest.approx(found.figures.fidelity, abs=2e-5)


@pytest.mark.parametrize("family", [long("fourier"), "drive"])
def test_any_angle_and_axis_over_offsets_and_couplings_within_the_limits(family):
    rig = preset("paper").merged({"resonator": {"max_photons": 15000, "detuning_hz": 2e4, "kerr_hz": -0.5}})
    goal = RotationGoal(
        angle_deg=60,
        phase_deg=25,
        offset_range_hz=4e4,
        max_duration_s=16e-6,
        family=family,
        centred=True,
        starts=30 if family == "fourier" else 2,
    )
    found = design_pulses(rig, goal, TEK_GRID)
    assert found.figures.peak_volts <= 0.5
    assert found.figures.peak_photons <= 15000
    assert 1 - found.figures.fidelity < (1 - found.baselines["bump"].figures.fidelity) / 2
    between = pulse_map(rig, found.pulse, TEK_GRID, [-1.7e4, 2.9e4], [333.0, 477.0], angle_deg=60, phase_deg=25)
    assert found.figures.fidelity > 0.9984
    assert between.centred_fidelity.min() > 0.996


@pytest.mark.long
def test_the_free_drive_takes_over_where_the_papers_family_falls_short():
    goal = {"max_duration_s": 4e-6, "starts": 6}
    found = design_pulses(preset("paper"), RotationGoal(**goal), TEK_GRID)
    assert found.pulse.shape == "drive"
    assert found.figures.fidelity > found.baselines["bump"].figures.fidelity
    with pytest.raises(DesignFailed) as failure:
        design_pulses(preset("paper"), RotationGoal(family="fourier", **goal), TEK_GRID)
    assert (failure.value.field, failure.value.limit) == ("family", "drive")


@pytest.mark.long
@pytest.mark.parametrize(("resonator", "least"), [({"kerr_hz": -5}, 0.93), ({"kappa_per_s": 3e6}, 0.7)])
def test_a_tight_limit_does_not_collapse_the_papers_family(resonator, least):
    goal = RotationGoal(family="fourier", min_fidelity=least)
    assert design_pulses(preset("paper").merged({"resonator": resonator}), goal, TEK_GRID).figures.fidelity >= least


def test_the_map_of_a_hard_pulse_follows_rabis_formula():
    rig = preset("paper").merged({"resonator": {"kappa_per_s": 2e10}, "line": {"drive_per_volt": 1e14}})
    offsets, couplings = np.linspace(-2e6, 2e6, 9), np.array([200.0, 424.0, 600.0])
    found = pulse_map(rig, ShapedPulse(shape="square", angle_deg=180, duration_s=1e-6), FAST, offsets, couplings)
    rabi = math.pi * couplings[:, None] / 424
    total = np.hypot(rabi, math.tau * offsets * 1e-6)
    flipped = (rabi / total * np.sin(total / 2)) ** 2
    np.testing.assert_allclose(found.inversion, flipped, atol=5e-4)
    np.testing.assert_allclose(found.excitation**2, 4 * flipped * (1 - flipped), atol=2e-3)


def test_ring_down_completes_a_square_pulses_rotation():
    found = pulse_map(preset("paper"), ShapedPulse(shape="square", angle_deg=180), TEK_GRID, [0], [424, 212])
    np.testing.assert_allclose(found.fidelity.ravel(), [1, math.sqrt(0.5)], atol=1e-3)


def test_an_ideal_pulse_is_perfect_everywhere():
    assert pulse_map(UNLIMITED, IdealPulse(angle_deg=90), FAST, [0, 1e9], [1, 2]).fidelity == pytest.approx(1)


@pytest.mark.long
def test_a_broadband_rotation_is_as_good_as_a_published_one():
    rig, goal = requested("design-broadband", "paper")
    found = design_pulses(rig, goal.model_copy(update={"starts": 3}), awg_grid(rig))
    assert found.figures.peak_volts <= 1
    assert found.figures.fidelity > 0.999
    assert fidelity_of(rig, found.pulse, goal, spins=1000) == pytest.approx(found.figures.fidelity, abs=1e-4)


@pytest.mark.long
def test_a_longer_limit_never_gives_a_worse_rotation():
    goal = {"angle_deg": 90, "offset_range_hz": 4e5, "coupling_spread": 0.05, "family": "drive", "starts": 2}
    goals = [RotationGoal(max_duration_s=longest_s, **goal) for longest_s in (60e-6, 110e-6, 1.0)]
    short, longer, any_length = (design_pulses(preset("paper"), one, TEK_GRID).figures.fidelity for one in goals)
    assert 0.999 < short < longer < any_length + 1e-4


def test_a_looser_limit_only_adds_rungs_and_is_never_refused():
    def rungs(rig=None, **limits):
        goal = RotationGoal(offset_range_hz=4e5, family="drive", **limits)
        return [rung.duration_s for rung in pursuit_of(preset("paper").merged(rig or {}), goal, TEK_GRID).ladder(None)]

    assert rungs(max_duration_s=6e-5)[:-1] == rungs(max_duration_s=1e3)[:4]
    assert rungs(max_duration_s=1e3)[-1] < 1.2e-4
    assert rungs(bandwidth_hz=1e5)  # the usual duration grows with what a spline needs
    assert rungs({"resonator": {"max_photons": 2000}})


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("name", [name if name == "x-band" else long(name) for name in PRESETS])
def test_the_defaults_suit_every_preset(name):
    found = design_pulses(preset(name), RotationGoal(starts=3), awg_grid(preset(name)))
    assert found.figures.fidelity >= max(0.97, *(rival.figures.fidelity for rival in found.baselines.values()))
    assert ("fidelity holds for" in " ".join(found.warnings)) == (name in ("x-band", "q-band", "donors"))


@pytest.mark.parametrize(("angle_deg", "phase_deg"), [(90, 25), (180, 90)])
def test_composite_and_adiabatic_baselines_bear_the_errors_that_they_are_known_for(angle_deg, phase_deg):
    """In a wide resonator, at a Rabi frequency of 1.1 MHz."""
    rig = preset("paper").merged({"resonator": {"kappa_per_s": 2e9}, "line": {"drive_per_volt": 5.2e12}})

    def miss(shape, **ranges):
        goal = RotationGoal(angle_deg=angle_deg, phase_deg=phase_deg, max_duration_s=3e-5, **ranges)
        return 1 - pursuit_of(rig, goal, TEK_GRID).baseline(shape, lambda _: None).figures.fidelity

    couplings, offsets = {"offset_range_hz": 0, "coupling_spread": 0.2}, {"offset_range_hz": 1e5, "coupling_spread": 0}
    assert max(miss("composite", **couplings), miss("chirp", **couplings)) < miss("square", **couplings) / 10
    assert miss("composite", **offsets) < miss("square", **offsets) / 10
