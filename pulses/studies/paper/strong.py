"""Figure 7: a Hahn echo at high cooperativity."""

import numpy as np
from numpy.typing import ArrayLike

from pulses.chain import drive_of
from pulses.compiler import Shot, compile_shot
from pulses.prediction import dynamics, predict
from pulses.spec.sequence import Custom, PlacedPulse, Window
from pulses.studies.paper.conditions import GRID, SHORT_S, SHOTS, TAU_S, WINDOW_S, pulse, strong_rig
from pulses.studies.paper.result import Quantity, Result, labelled, stacked
from pulses.studies.paper.sample import cooperativity, polarized_width_hz

_REPETITION_RATE_HZ = 1000.0


def strong_coupling() -> Result:
    """Offset-robust pulses with back-action compensated, and square ones without. Spins are shares of the total."""
    rig = strong_rig()
    curves: list[dict[str, ArrayLike]] = []
    warnings: list[str] = []
    predictions = []
    for name in ("offset-robust", "square"):
        shot = _shot(name)
        prediction, whole = predict(shot, relaxation=False), dynamics(shot, relaxation=False)
        volts = np.append(shot.program.volts(), 0)
        drive = drive_of(rig, volts[(whole.time_s * GRID.sample_rate_hz + 1e-6).astype(int)])
        spin = whole.spin / (prediction.effective_spins / 2)
        curves.append(
            {
                "pulse": name,
                "time_s": whole.time_s,
                "drive_x_per_s": drive.real,
                "drive_y_per_s": drive.imag,
                "x": whole.field.real,
                "y": whole.field.imag,
                "spin_transverse": np.hypot(spin[:, 0], spin[:, 1]),
                "spin_z": spin[:, 2],
            }
        )
        warnings += labelled(name, prediction.warnings)
        predictions.append(prediction)
    robust, square = predictions
    first, plain = robust.echoes[0], square.echoes[0]
    comparisons = [
        Quantity("effective spins (an input: it sets the count)", 2916, robust.effective_spins),
        Quantity("polarised width (kHz)", 310, polarized_width_hz(rig, _REPETITION_RATE_HZ) / 1e3),
        Quantity("cooperativity", 27, cooperativity(rig, _REPETITION_RATE_HZ)),
        Quantity("echo's peak field, robust / square", 10, first.peak_field / plain.peak_field),
        Quantity("SNR, robust / square", 100, first.snr / plain.snr),
        Quantity("spins for an SNR of 1, offset-robust", 43, robust.excited_spins / first.snr),
        Quantity("spins for an SNR of 1, square", 53, square.excited_spins / plain.snr),
    ]
    return Result(stacked(curves), comparisons, tuple(warnings))


def _shot(name: str) -> Shot:
    """A Hahn sequence that runs on to 3τ, where back-action makes a second echo."""
    sequence = Custom(
        pulses=tuple(
            PlacedPulse(start_s=start, pulse=pulse(name, SHORT_S, angle_deg=angle, phase_deg=90))
            for start, angle in ((0.0, 90), (TAU_S, 180))
        ),
        windows=tuple(Window(start_s=k * TAU_S + (SHORT_S - WINDOW_S) / 2, duration_s=WINDOW_S) for k in (2, 3)),
        repetition_rate_hz=_REPETITION_RATE_HZ,
        initial_state=SHOTS["initial_state"],
        compensate_back_action=name != "square",
    )
    return compile_shot(strong_rig(), sequence, GRID, relaxation=False)
