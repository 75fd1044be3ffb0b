"""Phase cycles: the shots of a cycle, and the weights with which the receiver adds them."""

import cmath
import math
from dataclasses import dataclass

from pulses.errors import InputError
from pulses.spec.pulse import AnyPulse
from pulses.spec.sequence import AnySequence, Cpmg, Custom, PhaseStep, pulse_fields

# (exciting pulse, refocusing pulse, receiver)
_TWO_STEP = ((0, 0, 1), (180, 0, -1))
_EXORCYCLE = ((0, 0, 1), (0, 90, -1), (0, 180, 1), (0, 270, -1))
_TRAIN_CYCLE = ((0, 0, 1), (180, 0, -1), (0, 180, 1), (180, 180, -1))
"""Turning a train's refocusing pulses by 90° would undo what makes it a CPMG train."""


@dataclass(frozen=True)
class CycleStep:
    turns_deg: dict[str, float]
    """Added to the phase of the pulse at each field."""
    weight: complex
    """Scaled so that the squares add up to 1 / steps: the weighted sum is then as noisy as a plain mean."""


def cycle_of(sequence: AnySequence) -> list[CycleStep]:
    """Without a cycle, one step that changes nothing."""
    fields, cycle = pulse_fields(sequence), sequence.phase_cycle
    if cycle is None:
        return [CycleStep({}, 1)]
    if isinstance(cycle, str):
        cycle = _named(sequence, cycle, fields)
    for k, step in enumerate(cycle):
        if len(step.phases_deg) != len(fields):
            names = ", ".join(field.removeprefix("sequence.") for field in fields[:4]) + (", …" if fields[4:] else "")
            message = (
                f"it has {len(step.phases_deg)} phases, but needs one for each of the {len(fields)} pulses: {names}"
            )
            raise InputError(f"sequence.phase_cycle.{k}.phases_deg", message, limit=len(fields))
    norm = math.sqrt(len(cycle) * sum(step.weight**2 for step in cycle))
    if norm < 1e-100:
        raise InputError("sequence.phase_cycle", "every weight is zero, so nothing would be recorded")
    return [
        CycleStep(
            dict(zip(fields, step.phases_deg, strict=True)),
            cmath.rect(step.weight / norm, -math.radians(step.receiver_deg)),
        )
        for step in cycle
    ]


def turned(pulse: AnyPulse, degrees: float) -> AnyPulse:
    return pulse.model_copy(update={"phase_deg": ((pulse.phase_deg or 0) + degrees) % 360}) if degrees else pulse


def _named(sequence: AnySequence, name: str, fields: list[str]) -> tuple[PhaseStep, ...]:
    if isinstance(sequence, Custom):
        message = f"{name} knows no exciting or refocusing pulse in a custom sequence; list the steps instead"
        raise InputError("sequence.phase_cycle", message, value=name)
    rows = _TWO_STEP if name == "two-step" else _TRAIN_CYCLE if isinstance(sequence, Cpmg) else _EXORCYCLE
    before = (0.0,) * (len(fields) - 2)
    return tuple(PhaseStep(phases_deg=(*before, excite, refocus), weight=weight) for excite, refocus, weight in rows)
