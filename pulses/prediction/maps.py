"""What one pulse does to spins of every offset and coupling."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pulses.arrays import Complexes, Floats
from pulses.chain.played import played_drive
from pulses.compiler.shot import Shot, compile_pulse
from pulses.errors import InputError
from pulses.limits import MAX_STEPS
from pulses.program.grid import AwgGrid
from pulses.solver.cavity import empty_field
from pulses.solver.free_spins import propagate, rotation_column
from pulses.spec.pulse import AnyPulse, IdealPulse, ShapedPulse
from pulses.spec.rig import Rig

_RADIANS_PER_STEP = 0.02
_MAX_WORK = 2e10


@dataclass(frozen=True, eq=False)
class PulseMap:
    """Each figure has shape (couplings, offsets)."""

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
) -> PulseMap:
    """Play the quantised pulse through the resonator, ring-down included, on spins that neither relax nor act back.

    The wanted rotation is the pulse's own, unless `angle_deg` and `phase_deg` give another. A sampled pulse has
    none of its own; without `angle_deg`, it is then what the pulse does to a resonant spin of nominal coupling.
    """
    if isinstance(pulse, ShapedPulse | IdealPulse) and pulse.angle_deg is None:
        pulse = pulse.model_copy(update={"angle_deg": angle_deg})
    try:
        shot = compile_pulse(rig, pulse, grid)
    except InputError as error:
        field = error.field.replace("sequence.pulses.0.pulse", "pulse")
        details = {"value": error.value, "limit": error.limit}
        raise InputError(field, error.message, shortest_duration_s=error.shortest_duration_s, **details) from None
    return shot_map(rig, shot, offsets_hz, couplings_hz, angle_deg, phase_deg)


def shot_map(
    rig: Rig,
    shot: Shot,
    offsets_hz: ArrayLike,
    couplings_hz: ArrayLike,
    angle_deg: float | None,
    phase_deg: float | None,
) -> PulseMap:
    """`pulse_map` of a shot of one pulse, played on `rig`, which need not be the one it was compiled for."""
    offsets_hz, couplings_hz = _axis(offsets_hz, "offsets_hz"), _axis(couplings_hz, "couplings_hz")
    # One more row and column hold the resonant spin of nominal coupling.
    offsets, couplings = math.tau * np.append(offsets_hz, 0), math.tau * np.append(couplings_hz, rig.spins.coupling_hz)
    (timed,) = shot.pulses
    a, b = _propagators(rig, shot, offsets, couplings)
    if isinstance(timed.pulse, ShapedPulse | IdealPulse):
        angle_deg = timed.pulse.angle_deg if angle_deg is None else angle_deg
        phase_deg = timed.pulse.phase_deg if phase_deg is None else phase_deg
    if phase_deg is None:
        phase_deg = math.degrees(np.angle(1j * b[-1, -1] * (1 if a[-1, -1].real >= 0 else -1)))
    wanted_a, wanted_b = (a[-1, -1], b[-1, -1]) if angle_deg is None else rotation_column(angle_deg, phase_deg)
    a, b, centring = a[:-1, :-1], b[:-1, :-1], np.exp(0.5j * offsets[:-1] * (timed.stop_s - timed.start_s))
    whole, centred = (np.abs((np.conj(wanted_a) * part + np.conj(wanted_b) * b).real) for part in (a, a * centring))
    return PulseMap(offsets_hz, couplings_hz, whole, centred, 2 * np.abs(a * b), np.abs(b) ** 2)


def _axis(values: ArrayLike, name: str) -> Floats:
    axis = np.atleast_1d(np.asarray(values, float))
    if axis.ndim != 1 or not len(axis) or not np.isfinite(axis).all():
        raise InputError(name, "give a list of at least one finite number")
    return axis


def _propagators(rig: Rig, shot: Shot, offsets: Floats, couplings: Floats) -> tuple[Complexes, Complexes]:
    """From the pulse's start to its end. The ring-down is played out, and its time of precession taken off again."""
    (timed,) = shot.pulses
    if isinstance(timed.pulse, IdealPulse):
        column, shape = (
            rotation_column(timed.pulse.angle_deg or 0, timed.pulse.phase_deg or 0),
            (len(couplings), len(offsets)),
        )
        return np.full(shape, column[0]), np.full(shape, column[1])
    drive, resonator = played_drive(rig, shot.program), rig.resonator
    strongest = float(np.abs(couplings).max())
    ends = empty_field(resonator, drive, np.array([timed.stop_s, max(timed.stop_s, drive.duration_s)]))
    left = strongest * float(ends.peak[1]) / (resonator.kappa / 2)
    tail = drive.duration_s - timed.stop_s + math.log(max(1.0, left / 1e-5)) / (resonator.kappa / 2)
    span = timed.stop_s + tail
    rate = max(np.abs(offsets).max(), strongest * ends.peak.max(), 4 / (timed.stop_s - timed.start_s))
    steps = math.ceil(span * rate / _RADIANS_PER_STEP)
    if steps > MAX_STEPS or steps * len(couplings) * max(len(offsets), 32) > _MAX_WORK:
        message = f"this map needs {steps} time steps for each point, which is too many; use fewer or smaller offsets"
        raise InputError("offsets_hz", message, value=steps)
    areas = empty_field(resonator, drive, np.linspace(0, span, steps + 1)[1:]).area
    rows = [propagate(coupling * areas[None], offsets * span / steps) for coupling in couplings]
    a, b = (np.concatenate(parts) for parts in zip(*rows, strict=True))
    before, after = np.exp(0.5j * offsets * timed.start_s), np.exp(0.5j * offsets * tail)
    return a * before * after, b * before / after
