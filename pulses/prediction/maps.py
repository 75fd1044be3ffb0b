"""What one pulse does to spins of every offset and coupling."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.chain.played import played_drive
from pulses.compiler import Shot, compile_pulse
from pulses.compiler.chirps import reach_hz
from pulses.errors import InputError
from pulses.limits import MAX_STEPS
from pulses.memory import reserved
from pulses.program.grid import AwgGrid
from pulses.progress import Progress, part
from pulses.solver import empty_field, propagate
from pulses.spec.pulse import AnyPulse, IdealPulse, ShapedPulse, lacks_angle
from pulses.spec.rig import Rig

_RADIANS_PER_STEP = 0.02
"""Of the fastest precession or nutation. The error of a fidelity goes as the square of this."""
_FEWEST_RADIANS = 4
"""A weak pulse gets as many steps as one that turns this far, so that its shape is resolved."""
_LEFT_OUT = 1e-5
"""Radians. The ring-down is followed until it can turn a spin by no more than this."""
_MAX_WORK = 2e10
"""Points times steps: some tens of seconds."""
_WORK_TOGETHER = 4e8
"""Between two reports of progress: about 0.2 s."""
_STEP_BYTES = 112
"""The field, and the kicks of one row."""
_FEWEST_COLUMNS = 32
"""Fewer offsets cost as much as this many, since each row's kicks must be worked out anyway."""


@dataclass(frozen=True, eq=False)
class PulseMap:
    """What a pulse does to each spin. Each figure has shape (couplings, offsets)."""

    offsets_hz: Floats
    couplings_hz: Floats
    fidelity: Floats
    """|Re tr(V†U)| / 2 of the propagator U against the wanted rotation V: the measure of a universal rotation."""
    centred_fidelity: Floats
    """The same where the pulse may act like V at its centre, with free precession round it, as a bump does."""
    excitation: Floats
    """The share of a spin along z that ends up transverse."""
    inversion: Floats
    """The probability of a flip."""


def pulse_map(
    rig: Rig,
    pulse: AnyPulse,
    grid: AwgGrid,
    offsets_hz: ArrayLike,
    couplings_hz: ArrayLike,
    *,
    angle_deg: float | None = None,
    phase_deg: float | None = None,
    progress: Progress | None = None,
) -> PulseMap:
    """Play the quantised pulse through the resonator, ring-down included, on spins that neither relax nor act back.

    Args:
        rig: The spectrometer.
        pulse: The pulse to judge.
        grid: The AWG's clock and DAC.
        offsets_hz: Spin minus carrier, one for each column of the map.
        couplings_hz: g/2π, one for each row.
        angle_deg: The wanted rotation, if it is not the pulse's own. A sampled pulse or a chirp has none of its own;
            the wanted rotation is then what it does to a spin of nominal coupling at the pulse's `offset_hz`.
        phase_deg: The axis of the wanted rotation, likewise.
        progress: Called with the share that is done. It may raise to abandon the work.

    Raises:
        InputError: The pulse exceeds the rig's limits, or the map is too large.
    """
    if lacks_angle(pulse):
        pulse = pulse.model_copy(update={"angle_deg": angle_deg})
    try:
        shot = compile_pulse(rig, pulse, grid)
    except InputError as error:
        field = error.field.replace("sequence.pulses.0.pulse", "pulse")
        details = {"value": error.value, "limit": error.limit}
        raise InputError(field, error.message, shortest_duration_s=error.shortest_duration_s, **details) from None
    return shot_map(rig, shot, offsets_hz, couplings_hz, angle_deg, phase_deg, progress=progress)


def shot_map(
    rig: Rig,
    shot: Shot,
    offsets_hz: ArrayLike,
    couplings_hz: ArrayLike,
    angle_deg: float | None,
    phase_deg: float | None,
    *,
    progress: Progress | None = None,
) -> PulseMap:
    """`pulse_map` of a shot of one pulse, played on `rig`, which need not be the one it was compiled for."""
    offsets_hz, couplings_hz = _axis(offsets_hz, "offsets_hz"), _axis(couplings_hz, "couplings_hz")
    # One more row and column hold the resonant spin of nominal coupling.
    (timed,) = shot.pulses
    offsets = math.tau * np.append(offsets_hz, timed.pulse.offset_hz)
    couplings = math.tau * np.append(couplings_hz, rig.spins.coupling_hz)
    a, b = _propagators(rig, shot, offsets, couplings, part(progress, 0, 1))
    if isinstance(timed.pulse, ShapedPulse | IdealPulse):
        angle_deg = timed.pulse.angle_deg if angle_deg is None else angle_deg
        phase_deg = timed.pulse.phase_deg if phase_deg is None else phase_deg
    if phase_deg is None:
        phase_deg = math.degrees(np.angle(1j * b[-1, -1] * (1 if a[-1, -1].real >= 0 else -1)))
    wanted_a, wanted_b = (a[-1, -1], b[-1, -1]) if angle_deg is None else model.rotation_column(angle_deg, phase_deg)
    centring = np.exp(0.5j * (offsets[:-1] - offsets[-1]) * (timed.stop_s - timed.start_s))
    a, b = a[:-1, :-1], b[:-1, :-1]
    whole, centred = (np.abs((np.conj(wanted_a) * one + np.conj(wanted_b) * b).real) for one in (a, a * centring))
    return PulseMap(offsets_hz, couplings_hz, whole, centred, 2 * np.abs(a * b), np.abs(b) ** 2)


def _axis(values: ArrayLike, name: str) -> Floats:
    axis = np.atleast_1d(np.asarray(values, float))
    if axis.ndim != 1 or not len(axis) or not np.isfinite(axis).all():
        raise InputError(name, "give a list of at least one finite number")
    return axis


def _propagators(
    rig: Rig, shot: Shot, offsets: Floats, couplings: Floats, progress: Progress
) -> tuple[Complexes, Complexes]:
    """From the pulse's start to its end, in the frame that turns with its `offset_hz`.

    The ring-down is played out, and its time of precession taken off again.
    """
    (timed,) = shot.pulses
    if isinstance(timed.pulse, IdealPulse):
        column, shape = (
            model.rotation_column(timed.pulse.angle_deg or 0, timed.pulse.phase_deg or 0),
            (len(couplings), len(offsets)),
        )
        return np.full(shape, column[0]), np.full(shape, column[1])
    drive, resonator = played_drive(rig, shot.program), rig.resonator
    strongest = float(np.abs(couplings).max())
    ends = empty_field(resonator, drive, np.array([timed.stop_s, max(timed.stop_s, drive.duration_s)]))
    left = strongest * float(ends.peak[1]) / resonator.decay.real
    tail = drive.duration_s - timed.stop_s + math.log(max(1.0, left / _LEFT_OUT)) / resonator.decay.real
    span = timed.stop_s + tail
    fastest = max(np.abs(offsets).max(), math.tau * reach_hz(timed.pulse))
    rate = max(fastest, strongest * ends.peak.max(), _FEWEST_RADIANS / (timed.stop_s - timed.start_s))
    steps = math.ceil(span * rate / _RADIANS_PER_STEP)
    if steps > MAX_STEPS or steps * len(couplings) * max(len(offsets), _FEWEST_COLUMNS) > _MAX_WORK:
        message = f"this map needs {steps} time steps for each point, which is too many; use fewer or smaller offsets"
        raise InputError("offsets_hz", message, value=steps)
    a, b = np.empty((2, len(couplings), len(offsets)), complex)
    together = math.ceil(_WORK_TOGETHER / steps)
    with reserved(steps * _STEP_BYTES, "offsets_hz", "use smaller offsets"):
        areas = empty_field(resonator, drive, np.linspace(0, span, steps + 1)[1:]).area
        for row, first in product(range(len(couplings)), range(0, len(offsets), together)):
            progress((row + first / len(offsets)) / len(couplings))
            some = np.s_[row : row + 1, first : first + together]
            a[some], b[some] = propagate(couplings[row] * areas[None], offsets[some[1]] * span / steps)
    frame = math.tau * timed.pulse.offset_hz
    before = np.exp(0.5j * (offsets - frame) * timed.start_s)
    after = np.exp(0.5j * (offsets * tail + frame * timed.stop_s))
    return a * before * after, b * before / after
