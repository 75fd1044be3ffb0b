"""The limits that protect the amplifier: how long its gate may be open, and for what share of the time.

Times are counted in samples here, so that they stay exact late in a long shot.
"""

import math
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Ints
from pulses.errors import InputError, si
from pulses.program.program import GATE, Program
from pulses.spec.line import Line
from pulses.spec.rig import Rig

_ROUNDING = 1 + 1e-9
"""A time that equals its limit must pass, although both have been through floating-point arithmetic."""

_Stretch = tuple[float, int]
"""How long the gate is closed, and then how long it is open."""


@dataclass(frozen=True, eq=False)
class _Gate:
    """The gate of one shot of `samples`. `edges` has shape (stretches, 2): where it opens and where it closes."""

    edges: Ints
    samples: int

    @property
    def open_samples(self) -> int:
        return int(np.diff(self.edges).sum())

    @property
    def closed_at_end(self) -> int:
        return self.samples - int(self.edges[-1, 1]) if len(self.edges) else self.samples

    def stretches(self, closed_before: float = 0.0) -> list[_Stretch]:
        times = np.diff(self.edges.ravel(), prepend=0).tolist()
        gaps = [gap + closed_before for gap in times[:1]] + times[2::2]
        return list(zip(gaps, times[1::2], strict=True))


def check_amplifier_limits(
    rig: Rig, program: Program, trigger_rate_hz: float, field: str = "sequence.repetition_rate_hz"
) -> None:
    """Refuse a program that would exceed `line.max_pulse_s` or `line.max_duty_cycle` when it is played repeatedly.

    Args:
        rig: The rig whose limits apply.
        program: One shot, or the shots of a phase cycle. Each shot waits for its own trigger.
        trigger_rate_hz: Triggers per second. If they come faster than a shot lasts, the shots are taken to run back
            to back, which is the worst case. `math.inf` asks for that directly.
        field: What the error names when a lower rate would be within the limits.

    Raises:
        InputError: A limit is exceeded. If the error names `field`, its `limit` is a rate in Hz that works.
    """
    line, rate = rig.line, program.sample_rate_hz
    if not (line.max_pulse_s or line.max_duty_cycle):
        return
    gates = _gates_of(program)
    faults: list[tuple[float, str]] = []  # a rate that works, and why this one does not
    if line.max_pulse_s:
        longest_s = max(max(_pulses_s(line, gate.stretches(), rate), default=0.0) for gate in gates)
        if longest_s > line.max_pulse_s * _ROUNDING:
            raise InputError(
                "sequence",
                f"the amplifier works for {si(longest_s, 's')} at a stretch, and line.max_pulse_s is "
                f"{line.max_pulse_s:g} s; shorten the pulses, or part them. The gate's lead and lag and any "
                f"compensation count too, and pulses count as one across any gap that is shorter than "
                f"{_least_gap(line)}",
                value=longest_s,
                limit=line.max_pulse_s,
            )
        if _longest_repeated_s(line, gates, rate, trigger_rate_hz) > line.max_pulse_s * _ROUNDING:
            reason = (
                f"the gap between shots is shorter than {_least_gap(line)}, so their pulses count as one, which is "
                f"longer than line.max_pulse_s = {line.max_pulse_s:g} s"
            )
            faults.append((_rate_that_parts_shots(line, gates, rate), reason))
    if line.max_duty_cycle and (duty := _duty(gates, rate, trigger_rate_hz)) > line.max_duty_cycle * _ROUNDING:
        reason = f"the duty cycle is {duty:.4g}, and line.max_duty_cycle is {line.max_duty_cycle:g}"
        faults.append((line.max_duty_cycle * rate / max(gate.open_samples for gate in gates), reason))
    if faults:
        fastest, reason = min(faults)
        message = f"{reason}; repeat at {0.9999 * fastest:.5g} Hz at most, or use fewer or shorter pulses"
        raise InputError(field, message, value=trigger_rate_hz if trigger_rate_hz < math.inf else None, limit=fastest)


def duty_cycle(program: Program, trigger_rate_hz: float) -> float:
    """The share of the time for which the gate is open, if the worst shot is repeated at that rate or back to back."""
    return _duty(_gates_of(program), program.sample_rate_hz, trigger_rate_hz)


def _duty(gates: list[_Gate], rate: float, trigger_rate_hz: float) -> float:
    return max(gate.open_samples / rate * min(trigger_rate_hz, rate / gate.samples) for gate in gates)


def _gates_of(program: Program) -> list[_Gate]:
    shots = program.shots()
    gates = {shot: _Gate(shot.marker_edges(GATE), shot.samples) for shot in set(shots)}
    return [gates[shot] for shot in shots]


def _pulses_s(line: Line, stretches: list[_Stretch], rate: float) -> list[float]:
    """How long the pulse has lasted at the end of each stretch. A gap that does not end a pulse is part of it."""
    pulse, unrested, lengths_s = 0.0, 0.0, []  # `unrested` is the pulse's open time less its closed time
    for gap, length in stretches:
        ended = not pulse or (gap > 0 and gap / rate * _ROUNDING >= line.gap_after(unrested / rate))
        pulse, unrested = (length, length) if ended else (pulse + gap + length, max(unrested - gap, 0.0) + length)
        lengths_s.append(pulse / rate)
    return lengths_s


def _longest_repeated_s(line: Line, gates: list[_Gate], rate: float, trigger_rate_hz: float) -> float:
    """The longest pulse when the program is repeated for ever; infinite if no gap ends it."""
    stretches: list[_Stretch] = []
    closed = 0.0
    for gate in gates * 2:  # the second round begins with what the first one leaves
        stretches += gate.stretches(closed)
        wait = max(rate / trigger_rate_hz - gate.samples, 0.0)
        closed = (0.0 if len(gate.edges) else closed) + gate.closed_at_end + wait
    pulses_s = _pulses_s(line, stretches, rate)
    second_round = range(len(stretches) // 2, len(stretches))
    if stretches and all(pulses_s[k] > stretches[k][1] / rate for k in second_round):
        return math.inf
    return max(pulses_s, default=0.0)


def _rate_that_parts_shots(line: Line, gates: list[_Gate], rate: float) -> float:
    """A trigger rate at which the gap after every shot ends its last pulse."""
    driven = [gate for gate in gates if len(gate.edges)]
    free_s = max(
        int(gate.edges[-1, 1]) / rate + max(line.gap_after(_pulses_s(line, gate.stretches(), rate)[-1]), 1 / rate)
        for gate in driven
    )
    return 1 / (free_s - min(int(gate.edges[0, 0]) for gate in driven) / rate)


def _least_gap(line: Line) -> str:
    if line.min_off_s is None:
        return "the pulse before it (if the amplifier needs less, set line.min_off_s)"
    return f"line.min_off_s = {line.min_off_s:g} s"
