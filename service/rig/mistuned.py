"""A simulated spectrometer that differs from its rig, on which to try a tune-up."""

import math

from pulses import InputError, Rig

_KAPPA, _DRIVE, _T2, _COUNT = 1.4, 0.7, 0.4, 0.8
"""The true values as multiples of the stated ones."""
_DETUNING = 0.9
"""In linewidths."""
_DELAY = 0.15
"""Of the receiver, in units of 1/κ."""


def mistuned(rig: Rig) -> Rig:
    """The rig with a `[simulator]` table that is wrong in the ways in which a first guess is.

    Raises:
        InputError: The AWG is not simulated, or the rig has such a table already.
    """
    if rig.awg.resource != "simulated" or rig.simulator:
        cause = "has a [simulator] table of its own" if rig.simulator else f"drives a real AWG, at {rig.awg.resource}"
        raise InputError("--mistuned", f"this rig {cause}; leave the flag out, or name a preset")
    resonator, spins = rig.resonator, rig.spins
    shift_hz = _DETUNING * resonator.kappa / math.tau
    truth = {
        "resonator": {
            "kappa_per_s": _KAPPA * resonator.kappa,
            "frequency_hz": resonator.frequency_hz + shift_hz,
            "detuning_hz": resonator.detuning_hz + shift_hz,
        },
        "spins": {"coupling_hz": spins.coupling_hz, "count": _COUNT * spins.count},
        "line": {"drive_per_volt": _DRIVE * rig.drive_per_volt},
        "receiver": {"gain": 2e-6, "phase_deg": 35.0, "delay_s": _DELAY / resonator.kappa, "offset_i": 0.004},
    }
    if spins.t2_s:
        truth["spins"]["t2_s"] = _T2 * spins.t2_s
    return rig.model_copy(update={"simulator": truth})
