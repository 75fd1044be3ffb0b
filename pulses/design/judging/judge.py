"""A design's figures, from the waveform that the AWG would play."""

import math
from typing import Any

import numpy as np

from pulses import model
from pulses.arrays import Complexes
from pulses.chain import played_drive
from pulses.compiler import Shot, compile_shot
from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.hardware import Hardware
from pulses.errors import InputError
from pulses.memory import reserved
from pulses.prediction import predict
from pulses.progress import Progress
from pulses.solver import empty_field
from pulses.spec.sequence import AnySequence

_STRAY_SHARE = 0.02
"""Free induction that changes the SNR by more than this share earns a warning."""
_PADDING = 8
"""A pulse is padded to this many times its length, so that its spectrum is smooth enough to read a width from."""
_BYTES_PER_FREQUENCY = 80
"""The spectrum, its frequencies, their order, and the work space of the transform."""


def judge_sequence(hardware: Hardware, sequence: AnySequence, relaxation: bool, progress: Progress) -> Judged:
    """Compile a sequence for the nominal rig, and predict that one waveform in every scenario."""
    shot = compile_shot(hardware.rig, sequence, hardware.grid, relaxation=relaxation, progress=progress)
    found = [predict(shot.played_on(rig), relaxation=relaxation, progress=progress) for rig in hardware.scenarios]
    nominal, robust = found[0], len(found) > 1
    waveform = waveform_figures(shot)
    if sequence.compensate_back_action:  # in an empty resonator, the compensation itself would look like a leftover
        plain = shot.sequence.model_copy(update={"compensate_back_action": False})
        waveform["end_photons"] = waveform_figures(compile_shot(shot.rig, plain, shot.grid))["end_photons"]
    figures = Figures(
        snr=nominal.snr,
        ideal_snr=nominal.ideal_snr,
        excited_spins=nominal.excited_spins,
        min_spins=nominal.min_spins,
        snr_per_root_s=nominal.snr_per_root_s,
        spins_per_root_hz=nominal.spins_per_root_hz,
        worst_snr=min(one.snr for one in found) if robust else None,
        worst_share_of_ideal=min(one.snr / one.ideal_snr for one in found) if robust else None,
        **waveform,
    )
    return Judged(sequence=shot.sequence, figures=figures, warnings=nominal.warnings)


def with_cycled_snr(hardware: Hardware, judged: Judged, relaxation: bool, progress: Progress) -> Judged:
    """Add the SNR under a two-step phase cycle, which removes the refocusing pulse's free induction.

    The exciting pulse's spins do not give that part of the signal, so where it is large `min_spins` leaves it out.
    """
    if judged.sequence is None or not (snr := judged.figures.snr):
        return judged
    cycled = judged.sequence.model_copy(update={"phase_cycle": "two-step"})
    try:
        shot = compile_shot(hardware.rig, cycled, hardware.grid, relaxation=relaxation, progress=progress)
    except InputError:  # ring-down or a mixer's offset takes the other phase over a limit
        return judged
    echo, warnings = predict(shot, relaxation=relaxation, progress=progress).snr, judged.warnings
    changes: dict[str, float | None] = {"cycled_snr": echo}
    if abs(echo / snr - 1) > _STRAY_SHARE:
        for name in ("min_spins", "spins_per_root_hz"):
            spins = getattr(judged.figures, name)
            changes[name] = spins * max(1.0, snr / echo) if spins and echo else None
        stray = "The refocusing pulse's free induction"
        if cycled.initial_state == "steady":  # the cycle also reverses the pattern that one shot leaves for the next
            stray += ", or a stimulated echo of earlier shots,"
        warnings += (f"{stray} reaches the window. With a two-step phase_cycle, the SNR is {echo:.3g}.",)
    return judged.model_copy(update={"figures": judged.figures.model_copy(update=changes), "warnings": warnings})


def induction_share(hardware: Hardware, sequence: AnySequence, progress: Progress) -> float:
    """The share of a Hahn echo's SNR that the refocusing pulse's free induction adds. It can be negative.

    It is found for saturated spins, since a phase cycle would also change the steady state's stimulated echoes.
    """
    snrs = []
    for cycle in (None, "two-step"):
        trial = sequence.model_copy(update={"initial_state": "saturated", "phase_cycle": cycle})
        snrs.append(predict(compile_shot(hardware.rig, trial, hardware.grid, progress=progress), progress=progress).snr)
    return 1 - snrs[1] / snrs[0] if snrs[0] else 0.0


def waveform_figures(shot: Shot) -> dict[str, Any]:
    """The fields of `Figures` that need no spins, from the shot's first two pulses in an empty resonator."""
    drive, pulses = played_drive(shot.rig, shot.program), shot.pulses[:2]
    field = empty_field(shot.rig.resonator, drive, np.array([*(p.stop_s for p in pulses), drive.duration_s]))
    rate, bandwidth = shot.program.sample_rate_hz, 0.0
    for pulse in pulses:
        samples = np.arange(round(pulse.start_s * rate), math.ceil(pulse.stop_s * rate - 1e-6) + 1)
        played = np.diff(drive.integral(samples / rate))
        with reserved(_BYTES_PER_FREQUENCY * _PADDING * len(played), "max_duration_s", "ask for shorter pulses"):
            bandwidth = max(bandwidth, _bandwidth_hz(played, rate))
    return {
        "peak_volts": shot.program.peak_volts,
        "peak_photons": float(model.photons(field.peak).max()),
        "end_photons": float(model.photons(field.field[:-1]).max()),
        "bandwidth_hz": bandwidth,
    }


def _bandwidth_hz(samples: Complexes, rate_hz: float) -> float:
    """The distance from the carrier within which 99 % of the samples' energy lies."""
    frequencies = np.abs(np.fft.fftfreq(_PADDING * len(samples), 1 / rate_hz))
    order = np.argsort(frequencies)
    energy = np.cumsum(np.abs(np.fft.fft(samples, len(order)))[order] ** 2)
    return float(frequencies[order][np.searchsorted(energy, 0.99 * energy[-1])])
