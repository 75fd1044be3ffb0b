"""Figure 4: three exciting pulses over offset and coupling."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pulses.chain import played_drive
from pulses.compiler import compile_pulse
from pulses.prediction import pulse_map
from pulses.solver import peak_photons
from pulses.studies.paper.conditions import EQUAL_FIELD_S, GRID, SPREAD, pulse, weak_rig
from pulses.studies.paper.result import Quantity, Result, stacked


def excitation_maps() -> Result:
    """The 90° pulses at the paper's durations, and the durations that equal the square pulse's peak field."""
    rig, offsets, shares = weak_rig(), np.linspace(-4e5, 4e5, 161), np.arange(25, 76) / 50
    designed_for = np.abs(shares - 1) <= SPREAD + 1e-9
    curves: list[dict[str, ArrayLike]] = []
    photons, worst = {}, []
    for name, duration in EQUAL_FIELD_S.items():
        excite = pulse(name, duration, angle_deg=90, phase_deg=90)
        found = pulse_map(rig, excite, GRID, offsets, shares * rig.spins.coupling_hz)
        curves.append(
            {
                "pulse": name,
                "duration_s": duration,
                "relative_coupling": shares[:, None],
                "offset_hz": offsets,
                "excitation": found.excitation,
                "fidelity": found.fidelity,
                "centred_fidelity": found.centred_fidelity,
            }
        )
        photons[name] = peak_photons(rig.resonator, played_drive(rig, compile_pulse(rig, excite, GRID).program))
        least = float(found.excitation[designed_for, len(offsets) // 2].min())
        worst.append(Quantity(f"least excitation on resonance, g +/- 30 %, {name}", None, least))
    # The field of these shapes goes as 1 / duration.
    durations = [
        Quantity(
            f"{name} with the square pulse's peak field (us)",
            EQUAL_FIELD_S[name] * 1e6,
            EQUAL_FIELD_S[name] * 1e6 * math.sqrt(photons[name] / photons["square"]),
        )
        for name in ("bump", "g-robust")
    ]
    return Result(stacked(curves), durations + worst)
