"""The physics, as small functions of numbers.

Each equation is stated here once. The functions take numbers or NumPy arrays, with rates in 1/s and angular
frequencies in rad/s. Those marked `inlinable` can also be called from inside a Numba kernel.
"""

from pulses.model.lab import (
    FREE_ELECTRON_G,
    added_noise,
    coupling_from_nutation,
    hz_per_mt,
    noise_temperature,
    spin_count,
    thermal_photons,
    thermal_polarization,
)
from pulses.model.passage import adiabaticity_for, passage_angle, passage_nutation
from pulses.model.ports import best_quadrature, drive_from_power, emitted_field, noise_density, outgoing_field, snr
from pulses.model.relaxation import (
    BEST_PERIOD_IN_T1,
    dephasing_rate,
    purcell_rate,
    rate_of,
    recovered,
    recovery_rate,
    repeated,
    repeated_run,
)
from pulses.model.resonator import (
    complex_decay,
    field_of,
    kerr_shift,
    photons,
    power_response,
    response,
    ring_down,
    ring_up,
    shifted_decay,
    spin_drive,
    squared,
)
from pulses.model.rotations import Matrix, rotate, rotation, rotation_column

__all__ = [
    "BEST_PERIOD_IN_T1",
    "FREE_ELECTRON_G",
    "Matrix",
    "added_noise",
    "adiabaticity_for",
    "best_quadrature",
    "complex_decay",
    "coupling_from_nutation",
    "dephasing_rate",
    "drive_from_power",
    "emitted_field",
    "field_of",
    "hz_per_mt",
    "kerr_shift",
    "noise_density",
    "noise_temperature",
    "outgoing_field",
    "passage_angle",
    "passage_nutation",
    "photons",
    "power_response",
    "purcell_rate",
    "rate_of",
    "recovered",
    "recovery_rate",
    "repeated",
    "repeated_run",
    "response",
    "ring_down",
    "ring_up",
    "rotate",
    "rotation",
    "rotation_column",
    "shifted_decay",
    "snr",
    "spin_count",
    "spin_drive",
    "squared",
    "thermal_photons",
    "thermal_polarization",
]
