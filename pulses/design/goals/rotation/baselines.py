"""The textbook pulses for one rotation: plain, composite and adiabatic."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pulses.arrays import Complexes
from pulses.chain import volts_for
from pulses.compiler import sample_pulse, shortest_duration
from pulses.design.goals.base import Shape
from pulses.design.optimiser.channel import SOFT_MARGIN
from pulses.design.optimiser.families import means_of
from pulses.design.optimiser.hardware import MOST_TREADS, Hardware
from pulses.errors import InputError
from pulses.spec.pulse import AnyPulse, DrivePulse, ShapedPulse

_PASSAGE_RADIANS = (20.0, 60.0, 180.0)
"""The Rabi frequency times the duration of a BIR-4. It is hardly adiabatic at the first, and fully at the last."""
_SWEEPS = (2.0, 8.0)
"""How far it sweeps to either side, in Rabi frequencies."""
_EDGE, _TANGENT = 10.0, 1.47
"""The steepness of its amplitude, tanh(10 u), and of its sweep, tan(1.47 u), as is usual."""


def ordinary_rotations(
    hardware: Hardware, shape: Shape, angle_deg: float, phase_deg: float, longest_s: float
) -> Iterator[AnyPulse]:
    """Pulses of that shape for a rotation. They may still exceed a limit once they are compiled.

    A `square` or a `bump` is the shortest within the limits. A `composite` is BB1 or CORPSE made of either, and a
    `chirp` is a BIR-4 at full drive. Those two kinds last for at most `longest_s`.
    """
    if shape in ("square", "bump"):
        yield ShapedPulse(shape=shape, angle_deg=angle_deg, phase_deg=phase_deg)
        return
    rate, angle = hardware.grid.sample_rate_hz, math.radians(angle_deg)
    trials = _composites(hardware, angle) if shape == "composite" else _passages(hardware, angle, longest_s)
    for samples, volts in trials:
        if (duration_s := samples / rate) <= longest_s:
            turned = volts * np.exp(1j * math.radians(phase_deg))
            yield DrivePulse(duration_s=duration_s, i_volts=turned.real.tolist(), q_volts=turned.imag.tolist())


def _composites(hardware: Hardware, angle: float) -> Iterator[tuple[int, Complexes]]:
    """The number of samples and the volts of BB1, which bears errors of amplitude, and of CORPSE, for offsets."""
    rig, grid = hardware.rig, hardware.grid
    twist, lag = math.acos(-angle / (4 * math.pi)), math.asin(math.sin(angle / 2) / 2)
    bb1 = [(math.pi, twist), (math.tau, 3 * twist), (math.pi, twist), (angle, 0.0)]
    corpse = [(math.tau + angle / 2 - lag, 0.0), (math.tau - 2 * lag, math.pi), (angle / 2 - lag, 0.0)]
    for plain in (ShapedPulse(shape="square", phase_deg=0), ShapedPulse(shape="bump", phase_deg=0)):
        for turns in (bb1, corpse):
            parts = []
            with suppress(InputError):  # no such pulse is within the limits
                for turn, phase in turns:
                    part = plain.model_copy(update={"angle_deg": math.degrees(turn)})
                    part = part.model_copy(update={"duration_s": shortest_duration(rig, part, grid, "max_duration_s")})
                    parts.append(np.exp(1j * phase) * sample_pulse(rig, part, grid.sample_rate_hz))
                volts = SOFT_MARGIN * np.concatenate(parts)  # another phase rounds to other codes
                yield len(volts), means_of(volts, min(len(volts), MOST_TREADS))


def _passages(hardware: Hardware, angle: float, longest_s: float) -> Iterator[tuple[int, Complexes]]:
    """The same for BIR-4: four half passages, of which the middle two are turned by π + angle/2."""
    rate = hardware.grid.sample_rate_hz
    field = SOFT_MARGIN * min(hardware.drive_limit / abs(hardware.rig.resonator.decay), hardware.field_limit)
    rabi, peak = hardware.coupling * field, volts_for(hardware.rig, np.array(field * hardware.rig.resonator.decay))
    for samples in sorted({math.floor(min(radians / rabi, longest_s) * rate) for radians in _PASSAGE_RADIANS} - {0}):
        u = 4 * (np.arange(min(samples, MOST_TREADS)) + 0.5) / min(samples, MOST_TREADS)
        away = 1 - np.abs(u % 2 - 1)  # from resonance, in each half passage
        swept = -np.log(np.cos(_TANGENT * away)) / (_TANGENT * math.tan(_TANGENT)) * rabi * samples / rate / 4
        for sweep in _SWEEPS:
            phases = sweep * swept + (math.pi + angle / 2) * (np.abs(u - 2) < 1)
            yield samples, peak * np.tanh(_EDGE * (1 - away)) * np.exp(1j * phases)
