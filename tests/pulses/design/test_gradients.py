"""Every gradient against central differences, and the fast models against the full solver."""

import numpy as np
import pytest
from scipy.linalg import expm

from pulses import preset
from pulses.design.goals.choice import pursuit_of
from pulses.design.optimiser.budget import Budget
from pulses.design.optimiser.hardware import FINE
from pulses.design.optimiser.objectives import train
from pulses.design.optimiser.search import Candidate, Search
from pulses.solver import propagate
from pulses.spec.goals import EchoGoal, RotationGoal
from tests.cases import TEK_GRID
from tests.effort import long

AWKWARD = {
    "line": {"response": {"offsets_hz": [-1e6, 0.2e6, 1.4e6], "gain_db": [-4, 0, -2], "phase_deg": [10, 0, 20]}},
    "resonator": {"detuning_hz": 4e4, "kerr_hz": -0.8, "max_photons": 4e4},
    "spins": {"offsets": {"shape": "gaussian", "width_hz": 6e5, "center_hz": 5e4}},
}
ROBUST = {"kappa_fraction": 0.1, "detuning_hz": 2e4, "drive_fraction": 0.05}
PAIRS = {
    "snr": {},
    "robust snr": {"robust": ROBUST},
    "min_spins": {"objective": "min_spins", "min_snr": 1.5, "robust": {"kappa_fraction": 0.1}},
    "train": {"objective": "train", "dead_time_s": 3e-7, "robust": {"detuning_hz": 2e4}},
}
GOALS = {
    **{f"saturated {name}": EchoGoal(initial_state="saturated", **goal) for name, goal in PAIRS.items()},
    **{f"steady {name}": EchoGoal(repetition_rate_hz=100, **goal) for name, goal in PAIRS.items()},
    **{f"equilibrium {name}": EchoGoal(initial_state="equilibrium", **PAIRS[name]) for name in ("min_spins", "train")},
    "sensitivity": EchoGoal(objective="sensitivity"),
    "steady snr without relaxation": EchoGoal(repetition_rate_hz=100, relaxation=False),
    "steady short train": EchoGoal(objective="train", train_s=3e-4, repetition_rate_hz=1000),
    "fourier": RotationGoal(angle_deg=70, phase_deg=20, robust=ROBUST),
    "robust drive": RotationGoal(family="drive", robust=ROBUST),
    "drive": RotationGoal(family="drive", angle_deg=90, centred=True, bandwidth_hz=2e6),
}


@pytest.mark.parametrize("name", GOALS)
def test_the_gradient_matches_finite_differences(name):
    rng = np.random.default_rng(1)
    (start,) = pursuit_of(preset("paper").merged(AWKWARD), GOALS[name], TEK_GRID).random_starts(1, rng)
    x = start.x + 0.1 * rng.normal(size=len(start.x))
    gradient = start.problem(x)[1]
    for direction in rng.normal(size=(6, len(x))):
        ahead, behind = (start.problem(x + step * direction)[0] for step in (1e-6, -1e-6))
        assert (ahead - behind) / 2e-6 == pytest.approx(gradient @ direction, rel=1e-5, abs=1e-7)


def test_the_propagator_is_the_product_of_matrix_exponentials():
    rng = np.random.default_rng(2)
    kicks, angle = rng.normal(size=(1, 30, 2)).view(complex)[..., 0] * np.geomspace(0.01, 2, 30), 0.37
    half, product = expm(-0.25j * angle * np.diag([1, -1])), np.eye(2)
    for kick in kicks[0]:
        product = half @ expm(-0.5j * np.array([[0, kick.conjugate()], [kick, 0]])) @ half @ product
    np.testing.assert_allclose(np.ravel(propagate(kicks, np.array([angle]))), product[:, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("goal", "tolerance"),
    [
        (EchoGoal(initial_state="saturated", relaxation=False), 0.01),
        (EchoGoal(initial_state="equilibrium"), 0.01),
        (EchoGoal(repetition_rate_hz=100), 0.02),  # the model has no relaxation within a pulse
        long(EchoGoal(repetition_rate_hz=1000, relaxation=False), 0.01),
        # The model of a train leaves out the first echoes' excess.
        long(EchoGoal(objective="train", train_s=1.5e-3, initial_state="saturated", relaxation=False), 0.06),
        # In the steady state it also leaves out their stimulated echoes, and T2's toll on spins that a pulse tips and
        # returns, which grows with the train's share of the period.
        long(EchoGoal(objective="train", repetition_rate_hz=100, max_echoes=40), 0.12),
        (RotationGoal(family="drive"), 0.002),
    ],
    ids=["saturated", "equilibrium", "steady", "steady at 1 kHz", "saturated train", "steady train", "rotation"],
)
def test_the_optimisers_model_agrees_with_the_judge(goal, tolerance):
    changes = {"resonator": {"detuning_hz": 4e4, "kerr_hz": -0.1}, "spins": {"count": 100, "coupling_spread": 0}}
    pursuit = pursuit_of(preset("paper").merged(changes), goal, TEK_GRID)
    (start,) = pursuit.random_starts(1, np.random.default_rng(3))
    problem = pursuit.problem(start.setting, FINE)
    candidates, search = [Candidate(start.setting, problem, start.x)], Search(Budget(600))
    (candidate,) = search.improve(search.improve(search.improve(candidates)))
    figures = pursuit.judge(candidate, pursuit.pulses(candidate), lambda _: None).figures
    scale = figures.ideal_snr if getattr(goal, "objective", None) == "snr" else 1
    assert candidate.value * scale == pytest.approx(figures.snr or figures.fidelity, rel=tolerance)


@pytest.mark.parametrize("decay", [0.02 - 0.1j, 1 + 0.3j, 500 + 0j])
def test_a_trains_field_is_the_resonators_response_to_each_harmonic(decay):
    for offset in 2 * np.pi * np.array([0, 1, -3]) / 64:
        source = np.exp(1j * offset * np.arange(64))
        field = train._field(np.array(train._ringing(decay, 1.0, 64)), source)
        np.testing.assert_allclose(field, source / (decay + 1j * offset), rtol=3e-4)


def test_the_limit_on_the_drive_applies_after_the_lines_own_filter():
    rig = preset("paper").merged(AWKWARD)
    (start,) = pursuit_of(rig, GOALS["drive"], TEK_GRID).random_starts(1, np.random.default_rng(0))
    channel = pursuit_of(rig, GOALS["drive"], TEK_GRID).problem(None, FINE).channels[0]
    family, x, chain = channel.family, start.x, channel.limits.chain
    samples, drive = round(family.duration_s * TEK_GRID.sample_rate_hz), family.sampled(x, family.steps)
    middles = (np.arange(family.steps) + 0.5) * samples / family.steps - 0.5 + chain.reach
    filtered = chain.filtered(family.sampled(x, samples))
    played = np.interp(middles, np.arange(len(filtered)), filtered)
    modelled = np.convolve(drive, channel.wiring.taps)[len(channel.wiring.taps) // 2 :][: family.steps]
    assert np.abs(modelled - played).max() < 0.005 * np.abs(played).max() < 0.05 * np.abs(drive - played).max()


def test_a_negative_fourier_amplitude_is_the_opposite_phase():
    (start,) = pursuit_of(preset("paper"), GOALS["fourier"], TEK_GRID).random_starts(1, np.random.default_rng(0))
    family, x = start.problem.channels[0].family, start.x * np.where(np.arange(len(start.x)), 1, -1)
    assert start.problem(family.variables_for(family.pulse(x)))[0] == pytest.approx(start.problem(x)[0])
