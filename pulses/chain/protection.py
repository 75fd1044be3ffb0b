"""The limits that protect the amplifier: how long its gate may be open, and for what share of the time."""

import numpy as np

from pulses.arrays import runs
from pulses.errors import InputError, si
from pulses.program.program import GATE, Program
from pulses.spec.rig import Rig


def gate_times(program: Program) -> tuple[float, float]:
    """For one shot, in seconds: the longest that the gate is open at a stretch, and its total."""
    gates = [runs(segment.markers & GATE > 0) for segment in program.segments]
    longest = total = carried = 0
    for index, plays in program.steps:
        length, sizes = len(program.segments[index]), np.diff(gates[index]).ravel().tolist()
        total += plays * sum(sizes)
        if sizes == [length]:
            carried += plays * length
            longest = max(longest, carried)
            continue
        head = sizes[0] if sizes and gates[index][0, 0] == 0 else 0
        tail = sizes[-1] if sizes and gates[index][-1, 1] == length else 0
        longest, carried = max([longest, carried + head, (tail + head) * (plays > 1), *sizes]), tail
    return longest / program.sample_rate_hz, total / program.sample_rate_hz


def duty_cycle(program: Program, repetition_rate_hz: float) -> float:
    """Of the worst shot, repeated at that rate or else as fast as its length allows."""
    shots = program.shots()
    return max(gate_times(shot)[1] * min(repetition_rate_hz, shot.sample_rate_hz / shot.samples) for shot in shots)


def check_protection(rig: Rig, program: Program, repetition_rate_hz: float) -> None:
    line = rig.line
    if line.max_pulse_s and (longest := max(gate_times(s)[0] for s in program.shots())) > line.max_pulse_s * (1 + 1e-9):
        raise InputError(
            "sequence",
            f"the gate is open for {si(longest, 's')} at a stretch, and line.max_pulse_s is {line.max_pulse_s:g} s; "
            "shorten the pulses, or part them. The gate's lead and lag, and any compensation, count too",
            value=longest,
            limit=line.max_pulse_s,
        )
    if line.max_duty_cycle and (duty := duty_cycle(program, repetition_rate_hz)) > line.max_duty_cycle * (1 + 1e-9):
        fastest = line.max_duty_cycle / max(gate_times(shot)[1] for shot in program.shots())
        raise InputError(
            "sequence.repetition_rate_hz",
            f"the duty cycle is {duty:.4g}, and line.max_duty_cycle is {line.max_duty_cycle:g}; "
            f"repeat at {0.9999 * fastest:.5g} Hz at most, or use fewer or shorter pulses",
            value=repetition_rate_hz,
            limit=fastest,
        )
