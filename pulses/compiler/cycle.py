"""Phase cycles: the shots of a cycle, and the weights with which the receiver adds them."""

import cmath
import math
from dataclasses import dataclass

from pulses.compiler.kinds import kind_of
from pulses.errors import InputError
from pulses.spec.pulse import AnyPulse
from pulses.spec.sequence import AnySequence, PhaseStep, pulses_of


@dataclass(frozen=True)
class CycleStep:
    """One shot of a phase cycle."""

    turns_deg: dict[str, float]
    """What is added to the phase of the pulse at each field."""
    weight: complex
    """Scaled so that the squares add up to 1 / steps: the weighted sum is then as noisy as a plain mean."""

    def turned(self, placed: list[tuple[AnyPulse, str]]) -> list[AnyPulse]:
        """Each (pulse, field) as it plays in this step. Pulses that were one object and turn alike stay one object."""
        done: dict[tuple[int, float], AnyPulse] = {}
        pulses = []
        for pulse, field in placed:
            degrees = self.turns_deg.get(field, 0)
            if degrees and (id(pulse), degrees) not in done:
                phase_deg = ((pulse.phase_deg or 0) + degrees) % 360
                done[id(pulse), degrees] = pulse.model_copy(update={"phase_deg": phase_deg})
            pulses.append(done.get((id(pulse), degrees), pulse))
        return pulses


def cycle_of(sequence: AnySequence) -> list[CycleStep]:
    """The steps of the sequence's phase cycle. Without a cycle, there is one step that changes nothing.

    Raises:
        InputError: The cycle does not suit the sequence, or all its weights are zero.
    """
    fields, cycle = [field for _, field in pulses_of(sequence)], sequence.phase_cycle
    if cycle is None:
        return [CycleStep({}, 1)]
    names = [field.removeprefix("sequence.") for field in fields]
    if isinstance(cycle, str):
        cycle = _named(sequence, cycle, names)
    for k, step in enumerate(cycle):
        if len(step.phases_deg) != len(fields):
            listed = ", ".join(names[:4]) + (", …" if names[4:] else "")
            message = f"it has {len(step.phases_deg)} phases, but needs one for each of the {len(names)} pulses"
            raise InputError(f"sequence.phase_cycle.{k}.phases_deg", f"{message}: {listed}", limit=len(fields))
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


def _named(sequence: AnySequence, cycle: str, names: list[str]) -> tuple[PhaseStep, ...]:
    steps = kind_of(sequence).cycles.get(cycle)
    if steps is None:
        message = f"a {sequence.kind} sequence has no cycle called {cycle}; list the steps instead"
        raise InputError("sequence.phase_cycle", message, value=cycle)
    return tuple(PhaseStep(phases_deg=tuple(turns.get(n, 0) for n in names), weight=weight) for weight, turns in steps)
