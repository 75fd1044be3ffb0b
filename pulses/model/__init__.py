"""The physics, as small functions of numbers.

Each equation is stated here once. The functions take numbers or NumPy arrays, with rates in 1/s and angular
frequencies in rad/s. Those marked `inlinable` can also be called from inside a Numba kernel.
"""

from pulses.model.lab import (
    FREE_ELECTRON_G as FREE_ELECTRON_G,
    added_noise as added_noise,
    coupling_from_nutation as coupling_from_nutation,
    hz_per_mt as hz_per_mt,
    noise_temperature as noise_temperature,
    spin_count as spin_count,
    thermal_photons as thermal_photons,
    thermal_polarization as thermal_polarization,
)
from pulses.model.ports import (
    best_quadrature as best_quadrature,
    drive_from_power as drive_from_power,
    emitted_field as emitted_field,
    noise_density as noise_density,
    outgoing_field as outgoing_field,
    snr as snr,
)
from pulses.model.relaxation import (
    dephasing_rate as dephasing_rate,
    purcell_rate as purcell_rate,
    rate_of as rate_of,
    recovered as recovered,
    recovery_rate as recovery_rate,
    repeated as repeated,
)
from pulses.model.resonator import (
    complex_decay as complex_decay,
    field_of as field_of,
    kerr_shift as kerr_shift,
    photons as photons,
    power_response as power_response,
    response as response,
    ring_down as ring_down,
    ring_up as ring_up,
    shifted_decay as shifted_decay,
    spin_drive as spin_drive,
    squared as squared,
)
from pulses.model.rotations import (
    Matrix as Matrix,
    rotate as rotate,
    rotation as rotation,
    rotation_column as rotation_column,
)
