"""Maps: their bodies, and the way from a request to an answer. Nothing is stored."""

import math
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field

from pulses import InputError, Rig, pulse_map
from pulses.arrays import Floats
from pulses.compiler import band_hz, compile_pulse
from pulses.progress import Progress
from pulses.solver import coupling_range
from pulses.spec import Angle, AnyPulse, Offset, Phase, Pulse, between, lacks_angle
from service.bodies import Body, WhatIf, as_lists
from service.operations.budget import hold
from service.operations.designs import Designs
from service.rig.awg import awg_grid
from service.rig.sources import changed_rig

MAX_MAP_POINTS = 100_000
_BYTES_PER_POINT = 400  # four figures, as objects and as JSON
_PAST_SWEEP = 1.25  # so that both edges of a chirp's profile show
_AXIS = Field(min_length=1, max_length=MAX_MAP_POINTS, fail_fast=True)


class MapRequest(WhatIf):
    """One pulse, and the spins to play it on."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"pulse": {"shape": "bump", "angle_deg": 180}}]})

    pulse: Pulse
    offsets_hz: Annotated[tuple[Offset, ...], _AXIS] | None = None
    """Left out, 101 that cover the spins which the resonator can see, or a chirp's sweep, about the pulse's offset."""
    couplings_hz: Annotated[tuple[Annotated[float, between(0, 1e9)], ...], _AXIS] | None = None
    """Left out, 41 from half the nominal coupling to 1.5 times it, or over the sample's if they spread further."""
    angle_deg: Angle | None = None
    """The rotation that the fidelity is measured against. Left out, it is the pulse's own."""
    phase_deg: Phase | None = None
    """The axis of that rotation."""


class PulseMapFigures(Body):
    """What a pulse does to each spin. A figure is indexed [coupling][offset]."""

    offsets_hz: list[float]
    couplings_hz: list[float]
    fidelity: list[list[float]]
    """Of the whole propagator against the wanted rotation."""
    centred_fidelity: list[list[float]]
    """The same where the pulse may act at its centre, with free precession round it."""
    excitation: list[list[float]]
    """The share of a spin along z that ends up transverse."""
    inversion: list[list[float]]
    """The probability of a flip."""
    warnings: list[str]
    pulse: Pulse
    """As played, with every default filled in."""
    rig: Rig


def map_pulse(server: Rig, designs: Designs, request: MapRequest, progress: Progress) -> PulseMapFigures:
    """The map of a request on the server's rig, or an `InputError`."""
    rig = changed_rig(server, request.rig)
    grid = awg_grid(rig)
    offsets = request.offsets_hz or _usual_offsets_hz(rig, request.pulse)
    couplings = request.couplings_hz or _usual_couplings_hz(rig)
    longer = "offsets_hz" if len(offsets) >= len(couplings) else "couplings_hz"
    if (points := len(offsets) * len(couplings)) > MAX_MAP_POINTS:
        message = (
            f"{len(offsets)} offsets by {len(couplings)} couplings make {points} points, "
            f"and the limit is {MAX_MAP_POINTS}; use fewer"
        )
        raise InputError(longer, message, value=points, limit=MAX_MAP_POINTS)
    hold(_BYTES_PER_POINT * points, longer, "use fewer values")
    pulse, warnings = designs.resolved_pulse(request.pulse, rig)
    if lacks_angle(pulse):
        if request.angle_deg is None:
            raise InputError("pulse.angle_deg", "a map needs the pulse's angle, such as 90 or 180")
        pulse = pulse.model_copy(update={"angle_deg": request.angle_deg})
    found = pulse_map(
        rig,
        pulse,
        grid,
        offsets,
        couplings,
        angle_deg=request.angle_deg,
        phase_deg=request.phase_deg,
        progress=progress,
    )
    (played,) = compile_pulse(rig, pulse, grid).pulses
    return PulseMapFigures(**as_lists(found), warnings=warnings, pulse=played.pulse, rig=rig)


def _usual_offsets_hz(rig: Rig, pulse: AnyPulse) -> Floats:
    """About the pulse's frequency, to three linewidths past the resonator or one past the line's centre, whichever is
    less. A chirp's map shows its sweep."""
    line, resonator = rig.spins.offsets, rig.resonator
    line_hz = abs(line.center_hz) + (max(map(abs, line.offsets_hz)) if line.shape == "table" else line.width_hz)
    line_hz += max(abs(center_hz) for center_hz, _ in rig.spins.copies)
    (low, high), seen_hz = band_hz(pulse), min(line_hz, abs(resonator.detuning_hz) + 3 * resonator.kappa / math.tau)
    return pulse.offset_hz + (_PAST_SWEEP * (high - low) / 2 or seen_hz) * np.arange(-50, 51) / 50


def _usual_couplings_hz(rig: Rig) -> Floats:
    weakest, strongest = (coupling / math.tau for coupling in coupling_range(rig.spins))
    return np.linspace(min(weakest, 0.5 * rig.spins.coupling_hz), max(strongest, 1.5 * rig.spins.coupling_hz), 41)
