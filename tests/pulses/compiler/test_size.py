"""A program that is too large is refused before the work, and the work announces its memory and can be cancelled."""

import tracemalloc
from contextlib import contextmanager
from dataclasses import replace

import pytest
from pydantic import TypeAdapter

from pulses import InputError, compile_shot, memory, preset
from pulses.chain import played_drive
from pulses.compiler import back_action, headroom, timeline
from pulses.spec import Sequence
from tests.cases import HAHN, TEK_GRID, TRAIN, make_shot

GRID = replace(TEK_GRID, memory_samples=16_200_000)
RESPONSE = {"offsets_hz": [-2e6, -1e6, 0, 1e6, 2e6], "gain_db": [-0.8, -0.2, 0, -0.4, -1.1]}


def different(count, spacing_s, **pulse):
    pulses = [{"start_s": k * spacing_s, "pulse": {"angle_deg": 90 + k / 1000, **pulse}} for k in range(count)]
    return {"kind": "custom", "pulses": pulses}


def cycle(steps):
    return [{"phases_deg": [k, 2 * k]} for k in range(steps)]


LONG = {"duration_s": 4e-3}
TOO_LARGE = {
    "different pulses": (different(1000, 8e-4, duration_s=7e-4), {}),
    "gaps too short to loop": (different(5000, 16e-6, duration_s=4e-6), {}),
    "touching pulses": (different(1000, 700.001e-6, duration_s=700.001e-6), {}),
    "a train at an IF": (
        {**TRAIN, "tau_s": 1e-4, "echoes": 4000, "refocus": {"duration_s": 1e-4}},
        {"line": {"if_hz": 37.312345e6}},
    ),
    "a long cycle": ({**HAHN, "tau_s": 1e-2, "excite": LONG, "refocus": LONG, "phase_cycle": cycle(64)}, {}),
    "a compensated cycle": ({**HAHN, "tau_s": 2e-2, "compensate_back_action": True, "phase_cycle": cycle(4)}, {}),
}


@pytest.fixture
def sampled(monkeypatch):
    """The length of each pulse that has been sampled."""
    lengths, sample_pulse = [], timeline.sample_pulse

    def counting(*arguments):
        volts = sample_pulse(*arguments)
        lengths.append(len(volts))
        return volts

    monkeypatch.setattr(timeline, "sample_pulse", counting)
    monkeypatch.setattr(headroom, "sample_pulse", counting)
    monkeypatch.setattr(back_action, "Ensemble", None)  # nothing here may reach the solver
    return lengths


@pytest.mark.parametrize("name", TOO_LARGE)
def test_too_large_a_program_is_refused_before_a_pulse_is_sampled(name, sampled):
    with pytest.raises(InputError, match=r"samples.*the limit is 16200000"):
        make_shot(*TOO_LARGE[name], GRID)
    assert not sampled


@pytest.mark.parametrize(("spacing_s", "words"), [(9e-4, "AWG memory"), (1e-6, "overlaps sequence.pulses.0")])
def test_pulses_without_durations_are_refused_before_they_are_all_fitted(spacing_s, words, sampled):
    with pytest.raises(InputError, match=words):
        make_shot(different(1000, spacing_s), {"line": {"drive_per_volt": 2e6}}, GRID)
    assert len(sampled) < 600  # fitting one pulse samples it some 30 times


@pytest.mark.parametrize("pulse", [{}, {"duration_s": 5e-6}])
@pytest.mark.parametrize("line", [{}, {"if_hz": 37.3e6, "response": RESPONSE}])
def test_a_program_that_just_fits_is_not_refused(pulse, line):
    spacing_s = 5e-6 if line or pulse else 2.8e-6
    sequence = different(120 if pulse else 12, spacing_s, **pulse)
    stored = make_shot(sequence, {"line": line}, GRID).program.stored_samples
    make_shot(sequence, {"line": line}, replace(GRID, memory_samples=stored))
    with pytest.raises(InputError, match="AWG memory"):
        make_shot(sequence, {"line": line}, replace(GRID, memory_samples=stored - 1))


@pytest.mark.parametrize("line", [{}, {"if_hz": 37.3e6, "response": RESPONSE}])
@pytest.mark.parametrize("sequence", [different(1, 0, duration_s=5e-4), different(30, 5e-5, duration_s=4e-5)])
def test_the_announced_memory_covers_what_is_used(sequence, line):
    held, most = 0, 0

    @contextmanager
    def budget(size_bytes, field, advice):
        nonlocal held, most
        held += size_bytes
        most = max(most, held)
        yield
        held -= size_bytes

    def share_used(work):
        nonlocal most
        most = 0
        tracemalloc.start()
        with memory.within(budget):
            work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / most

    shot = make_shot(sequence, {"line": line}, GRID)
    assert 0.2 < share_used(lambda: make_shot(sequence, {"line": line}, GRID)) < 1
    assert 0.2 < share_used(lambda: played_drive(shot.rig, shot.program)) < 1


def test_equal_runs_of_touching_pulses_are_held_once():
    pulse = {"shape": "square", "angle_deg": 90, "duration_s": 40.001e-6}
    sequence = {"kind": "custom", "pulses": [{"start_s": k * 40.001e-6, "pulse": pulse} for k in range(400)]}
    tracemalloc.start()
    program = make_shot(sequence, grid=GRID).program
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * program.samples  # unrolled, each sample would take 16 bytes


@pytest.mark.parametrize("pulse", [{}, {"duration_s": 4e-6}])
def test_a_long_compilation_can_be_abandoned(pulse, sampled):
    def cancelled(_):
        if len(sampled) > 200:
            raise TimeoutError

    sequence = TypeAdapter(Sequence).validate_python(different(1000, 1e-5, **pulse))
    with pytest.raises(TimeoutError):
        compile_shot(preset("paper"), sequence, GRID, progress=cancelled)
    assert len(sampled) < 250
