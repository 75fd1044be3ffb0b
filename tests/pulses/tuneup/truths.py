"""True rigs round a stated one, and a tune-up against them that sees only their records."""

import json
import math
from dataclasses import dataclass
from functools import cache
from operator import attrgetter

import numpy as np

from pulses import (
    EchoGoal,
    Record,
    Rig,
    Scan,
    compile_scan,
    compile_shot,
    design_pulses,
    predict,
    simulate,
    simulate_scan,
)
from pulses.analysis.changes import changes_for
from pulses.studies import suggest
from pulses.tuneup import USUAL_TIME_S, TuneUp, advance, begin
from pulses.tuneup.memory import Memory, as_stated
from pulses.tuneup.unknowns import PATHS
from service.rig.awg import awg_grid


def true_changes(rig, seed, flaw=None):
    """Changes that make a true rig of the stated one, fit for its `simulator` table.

    κ and the drive's scale are off by up to a factor of 2, the detuning by 2 linewidths, T2 by a factor of 5 and the
    count by 10. The carrier, the coupling and the line stay. The receiver has any gain, phase, offset and delay.
    A `flaw` adds what the stated rig cannot describe: another `line` shape, or the amplifier's `compression`.
    """
    rng, base = np.random.default_rng(seed), rig.in_base_units()
    kappa, spins = base.resonator.kappa, base.spins

    def factor(most):
        return float(most ** rng.uniform(-1, 1))

    values = {
        "resonator.kappa_per_s": kappa * factor(2),
        "line.drive_per_volt": base.drive_per_volt * factor(2),
        "resonator.detuning_hz": base.resonator.detuning_hz + kappa / math.tau * float(rng.uniform(-2, 2)),
        "spins.count": spins.count * factor(10),
        "spins.coupling_hz": spins.coupling_hz,
        "receiver.gain": (gain := 1e-3 * factor(100)),
        "receiver.phase_deg": float(rng.uniform(-180, 180)),
        "receiver.delay_s": float(rng.uniform(0, 5)) / kappa,
        "receiver.offset_i": gain * math.sqrt(kappa) * float(rng.normal()),
        "receiver.offset_q": gain * math.sqrt(kappa) * float(rng.normal()),
    }
    if spins.t2_s:
        values["spins.t2_s"] = min(spins.t2_s * factor(5), 2 * (spins.t1_s or math.inf))
    changes = changes_for(rig, values)
    if flaw == "line":
        other = "gaussian" if spins.offsets.shape == "lorentzian" else "lorentzian"
        width_hz = min(spins.offsets.width_hz, 4 * kappa / math.tau)
        changes["spins"]["offsets"] = {"shape": other, "width_hz": width_hz}
    if flaw == "compression":  # by 1 dB and 5° at the full drive
        levels = np.linspace(0, 1, 11)
        changes["line"]["amplifier"] = {
            "input_volts": (levels * rig.awg.max_volts).tolist(),
            "gain_db": (-(levels**2)).tolist(),
            "phase_deg": (5 * levels**2).tolist(),
        }
    return changes


def values_of(rig):
    """The value of every field that a result can report, by the keys of its `errors`."""
    base = rig.in_base_units()
    return {path: attrgetter(path)(base) for path in PATHS.values()}


def drawn(rig, seed, flaw=None, **tables):
    return rig.merged(true_changes(rig, seed, flaw)).merged(tables)


def deviations(values, errors, truth):
    """How many standard deviations each value lies from the true one."""
    true = values_of(truth)
    return {path: (value - true[path]) / errors[path] for path, value in values.items()}


def points_of(state):
    """The shots of the experiment that the tune-up waits for."""
    return Memory.model_validate(state.memory).points(state.next.request)


def signal_of(state, truth):
    """What that experiment gives on the true rig, before noise."""
    request, first = state.next.request, points_of(state)[0]
    if "scan" in request:
        return simulate_scan(
            compile_scan(first.rig, first.sequence, Scan(**request["scan"]), first.grid).played_on(truth)
        )
    sequence = first.sequence
    return simulate(truth, first.program, sequence.repetition_rate_hz, weights=first.weights, train=sequence.is_train)


def records_of(state, truth, seed=0):
    """The simulator's default record of that experiment, as a list of rows."""
    record = signal_of(state, truth).record(state.next.averages, seed)
    return [Record(record.time_s, row) for row in np.atleast_2d(record.values)]


def states(rig, truth, seed=0, spectrometer_time_s=USUAL_TIME_S, goal=None):
    """Every state of a tune-up in turn. Each goes through JSON, as after a restart."""
    state = begin(rig, awg_grid(rig), goal, spectrometer_time_s)
    yield state
    while state.next:
        state = advance(state, records_of(state, truth, 100 * seed + len(state.steps)))
        state = TuneUp.model_validate_json(state.model_dump_json())
        yield state


def tune(rig, truth, seed=0, spectrometer_time_s=USUAL_TIME_S, goal=None):
    """The last state of a tune-up."""
    *_, last = states(rig, truth, seed, spectrometer_time_s, goal)
    return last


@dataclass(frozen=True)
class Score:
    """SNRs on the true rig: of the tune-up's sequence, of a design for the stated rig, and of one for the true rig."""

    tuned: float
    untuned: float | None
    best: float


def snr_on(truth, believed, sequence):
    """The SNR on the true rig of a sequence that is compiled for another."""
    return predict(compile_shot(believed, sequence, awg_grid(believed)).played_on(truth)).snr


@cache
def _untuned_pulses(rig_json):
    """What a lab would play without a tune-up: a design for the stated rig, at the rate and length that suit it."""
    rig = Rig.model_validate_json(rig_json)
    suggestion = suggest(rig, awg_grid(rig))
    goal = EchoGoal(repetition_rate_hz=suggestion.sequence.repetition_rate_hz, max_duration_s=suggestion.max_duration_s)
    return design_pulses(rig, goal, awg_grid(rig)).sequence


def score(rig, truth, state, untuned=True):
    """How a finished tune-up compares. All three sequences play at the rate of its goal."""
    result, before = state.result, None
    if untuned:
        sequence = _untuned_pulses(json.dumps(as_stated(rig)))
        before = snr_on(truth, rig, sequence.model_copy(update={"repetition_rate_hz": result.goal.repetition_rate_hz}))
    tuned = snr_on(truth, rig.merged(result.rig_changes), result.sequence)
    return Score(tuned, before, design_pulses(truth, result.goal, awg_grid(rig)).figures.snr)
