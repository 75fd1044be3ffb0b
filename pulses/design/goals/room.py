"""The refusal, before any search, of a goal that leaves a pulse too little time."""

import math

import numpy as np

from pulses.design.optimiser.hardware import Hardware
from pulses.errors import InputError, si

_GAINS = 1.05 ** np.arange(1, 1000)
"""The factors on a limit that are tried for the advice, in steps of 5 %."""


def check_room(hardware: Hardware, angle: float, *, spline: bool) -> None:
    """Raise `InputError` if no pulse could turn a spin by the angle, in radians, within the limits.

    With `spline`, the pulse must also be long enough for the knots of a free drive.
    """
    rate = hardware.grid.sample_rate_hz
    duration = hardware.most_samples / rate
    if (shortest := hardware.shortest_turn_s(angle)) > duration:
        message = (
            f"within {si(duration, 's')} no pulse can turn the spins by {math.degrees(angle):g}° and leave the "
            f"resonator empty. That takes at least {si(shortest, 's')}, or {_stronger(hardware, angle, duration)}; "
            "a good pulse takes three or four times as long"
        )
        raise InputError(hardware.duration_field, message, value=duration, limit=shortest, shortest_duration_s=shortest)
    if spline and (shortest := hardware.shortest_spline_s) > duration * (1 + 1e-9):
        narrow = hardware.goal.bandwidth_hz if hardware.bandwidth_spacing_s > 2 / rate else None
        name, value = ("bandwidth_hz", narrow) if narrow else ("rig.awg.sample_rate_hz", rate)
        message = (
            f"{si(value, 'Hz')} is too little to shape a pulse of {si(duration, 's')}; raise it to at least "
            f"{si(value * shortest / duration, 'Hz')}, or max_duration_s to {si(shortest, 's')}"
        )
        raise InputError(name, message, value=value, limit=value * shortest / duration, shortest_duration_s=shortest)


def _stronger(hardware: Hardware, angle: float, duration_s: float) -> str:
    """The least rise of one limit that would do, or else a rise of both with a threefold margin."""
    for gain in _GAINS:
        level, photons = gain * hardware.rig.awg.max_volts, gain**2 * (hardware.rig.resonator.max_photons or math.inf)
        volts = f"{gain:.3g} times the drive (less attenuation, or max_volts = {level:.3g} if the AWG has that)"
        more = f"max_photons = {photons:.3g}"
        for advice, gains in ((volts, (gain, 1)), (more, (1, gain)), (f"{volts} with {more}", (gain / 3, gain / 3))):
            if hardware.shortest_turn_s(angle, *gains) <= duration_s:
                return advice
    return "a far stronger drive"
