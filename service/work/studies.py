"""Maps and sweeps: their bodies, and the way from a request to an answer. Nothing is stored."""

import math
from dataclasses import fields
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from drivers import AwgProfile
from pulses import Custom, IdealPulse, InputError, PlacedPulse, Rig, ShapedPulse, compile_shot
from pulses.arrays import Floats
from pulses.solver.couplings import coupling_range
from pulses.solver.solve import Progress
from pulses.spec.base import Flag, between
from pulses.spec.pulse import Angle, Phase, Pulse
from pulses.spec.spins import Offset
from pulses.studies.maps import pulse_map
from pulses.studies.sweep import SweepAxis, SweepPlan
from service.bodies import Body, ExperimentRequest, WhatIf
from service.errors import Fault, plain
from service.hardware.grid import awg_grid
from service.rig_file import changed_rig
from service.work.designs import Designs

MAX_MAP_POINTS = 100_000
_AXIS = Field(min_length=1, max_length=MAX_MAP_POINTS, fail_fast=True)
_PROFILE = "rig.awg.profile."

Figure = list[float | None] | list[list[float | None]]


class MapRequest(WhatIf):
    """One pulse, and the spins to play it on."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"pulse": {"shape": "bump", "angle_deg": 180}}]})

    pulse: Pulse
    offsets_hz: Annotated[tuple[Offset, ...], _AXIS] | None = None
    """Left out, 101 that cover the spins which the resonator can see."""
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


class SweepRequest(ExperimentRequest):
    """An experiment's request, and the fields of it to vary."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "sequence": {"kind": "hahn", "tau_s": 50e-6},
                    "axes": [{"fields": ["sequence.repetition_rate_hz"], "values": [1, 10, 100]}],
                }
            ]
        }
    )

    axes: Annotated[tuple[SweepAxis, ...], Field(min_length=1, max_length=2)]
    hold_waveform: Flag = False
    """Compile for the request's rig and play that on each point's, as after a wrong calibration."""


class PointWarning(Body):
    index: list[int]
    message: str


class PointError(Fault):
    """Why a point cannot be played."""

    index: list[int]
    shortest_duration_s: float | None


class SweepFigures(Body):
    """A figure is indexed by the first axis, then by any second. It is null where it does not exist."""

    axes: list[SweepAxis]
    snr: Figure
    ideal_snr: Figure
    effective_spins: Figure
    excited_spins: Figure
    min_spins: Figure
    peak_field: Figure
    """Of the largest echo."""
    peak_volts: Figure
    peak_photons: Figure
    """In a resonator without spins."""
    duration_s: Figure
    """Of the shot."""
    warnings: list[PointWarning]
    errors: list[PointError]
    rig: Rig
    """The server's rig with the request's changes, before any axis acts on it."""


def map_pulse(server: Rig, designs: Designs, request: MapRequest) -> PulseMapFigures:
    rig = changed_rig(server, request.rig)
    grid = awg_grid(rig)
    offsets, couplings = request.offsets_hz or _usual_offsets_hz(rig), request.couplings_hz or _usual_couplings_hz(rig)
    if (points := len(offsets) * len(couplings)) > MAX_MAP_POINTS:
        message = (
            f"{len(offsets)} offsets by {len(couplings)} couplings make {points} points, "
            f"and the limit is {MAX_MAP_POINTS}; use fewer"
        )
        longer = "offsets_hz" if len(offsets) >= len(couplings) else "couplings_hz"
        raise InputError(longer, message, value=points, limit=MAX_MAP_POINTS)
    pulse, warnings = designs.resolved_pulse(request.pulse, rig)
    if isinstance(pulse, ShapedPulse | IdealPulse) and pulse.angle_deg is None:
        if request.angle_deg is None:
            raise InputError("pulse.angle_deg", "a map needs the pulse's angle, such as 90 or 180")
        pulse = pulse.model_copy(update={"angle_deg": request.angle_deg})
    found = pulse_map(rig, pulse, grid, offsets, couplings, angle_deg=request.angle_deg, phase_deg=request.phase_deg)
    (played,) = compile_shot(rig, Custom(pulses=(PlacedPulse(start_s=0, pulse=pulse),)), grid).pulses
    return PulseMapFigures(**_lists(found), warnings=warnings, pulse=played.pulse, rig=rig)


def plan_sweep(server: Rig, designs: Designs, request: SweepRequest) -> SweepPlan:
    """Raises whatever is wrong with the request as a whole, without running the solver."""
    rig = changed_rig(server, request.rig)
    awg_grid(rig)
    designs.resolved(request.sequence, rig)
    facts = [name for name, field in AwgProfile.model_fields.items() if field.annotation in (int, float)]
    for k, axis in enumerate(request.axes):
        for path in axis.fields:
            if path.startswith(_PROFILE) and path.removeprefix(_PROFILE) not in facts:
                message = f"cannot sweep {path!r}: the numbers of a profile are {', '.join(facts)}"
                raise InputError(f"axes.{k}.fields", message, value=path)
    return SweepPlan(
        rig, request.sequence, awg_grid, request.axes, request.hold_waveform, request.relaxation, designs.resolved
    )


def run_sweep(plan: SweepPlan, progress: Progress) -> SweepFigures:
    found = plan.run(progress)
    warnings = [PointWarning(index=list(at), message=text) for at, texts in found.warnings.items() for text in texts]
    errors = [
        PointError(
            index=list(at),
            field=error.field,
            message=error.message,
            value=plain(error.value),
            limit=plain(error.limit),
            shortest_duration_s=error.shortest_duration_s,
        )
        for at, error in found.errors.items()
    ]
    return SweepFigures(**_lists(found), axes=list(found.axes), warnings=warnings, errors=errors, rig=plan.rig)


def _lists(result: Any) -> dict[str, Any]:
    """The arrays of a dataclass as nested lists, with None for NaN."""
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    return {name: np.where(np.isfinite(array), array, np.array(None)).tolist() for name, array in arrays.items()}


def _usual_offsets_hz(rig: Rig) -> Floats:
    """About the carrier, to three linewidths past the resonator or one past the line's centre, whichever is less."""
    line, resonator = rig.spins.offsets, rig.resonator
    line_hz = abs(line.center_hz) + (max(map(abs, line.offsets_hz)) if line.shape == "table" else line.width_hz)
    return min(line_hz, abs(resonator.detuning_hz) + 3 * resonator.kappa / math.tau) * np.arange(-50, 51) / 50


def _usual_couplings_hz(rig: Rig) -> Floats:
    weakest, strongest = (coupling / math.tau for coupling in coupling_range(rig.spins))
    return np.linspace(min(weakest, 0.5 * rig.spins.coupling_hz), max(strongest, 1.5 * rig.spins.coupling_hz), 41)
