"""When the receiver can listen: the gate, the marker that protects it, and its dead time.

    protect   ┌──────────────────────────────────┐
    gate         ┌──────────────────┐
    drive               ▆▆▆▆▆▆▆▆
    blind     ╞══════════════════════════════════╪═══╡  until the marker has fallen and the dead time is over

Times are counted in samples here, so that they stay exact late in a long shot.
"""

import math
from typing import NamedTuple

import numpy as np

from pulses.arrays import Ints
from pulses.chain.chain import chain_of
from pulses.program.grid import AwgGrid, whole_samples
from pulses.program.program import GATE, PROTECT, Program
from pulses.spec.rig import Rig

_RING_DOWN_DB = 60.0
"""Unless the rig gives `awg.protect_lag_s`, the marker waits until the ring-down has fallen so far: 1 kW to 1 mW."""


class Margins(NamedTuple):
    """Samples before a drive begins, and after it ends."""

    before: int = 0
    after: int = 0


def protect_lag_s(rig: Rig) -> float:
    """How long the protection marker stays high after the gate has closed. The ring-down's power goes as exp(−κt)."""
    given_s = rig.awg.protect_lag_s
    return _RING_DOWN_DB / 10 * math.log(10) / rig.resonator.kappa if given_s is None else given_s


def gate_margins(rig: Rig, rate: float) -> Margins:
    """How far the gate reaches beyond a burst of samples, at a sample rate in Hz."""
    return Margins(whole_samples(rig.awg.gate_lead_s * rate), whole_samples(rig.awg.gate_lag_s * rate))


def protect_margins(rig: Rig, rate: float) -> Margins:
    """How far the protection marker must reach beyond the gate. Both are 0 on a rig without that marker."""
    if not rig.awg.protect_marker:
        return Margins()
    return Margins(whole_samples((rig.awg.protect_lead_s or 0) * rate), whole_samples(protect_lag_s(rig) * rate))


def clear_margins(rig: Rig, grid: AwgGrid) -> Margins:
    """How far a window must stay from a pulse to be clear of the gate, the protection marker and the dead time."""
    rate = grid.sample_rate_hz
    gate, protect, reach = gate_margins(rig, rate), protect_margins(rig, rate), chain_of(rig.line, rate).reach
    coarse = grid.protect_step - 1 if rig.awg.protect_marker else 0
    after = max(gate.after + protect.after + coarse, whole_samples(rig.receiver.dead_time_s * rate))
    return Margins(reach + gate.before + protect.before + coarse, reach + after)


def blind_stretches(rig: Rig, program: Program) -> Ints:
    """Where the receiver sees nothing in the program's first shot, and so in any of a phase cycle.

    A receiver with a dead time is blind from the start of a drive until that time after its end. Pulses that share
    one opening of the gate count as one drive. Any receiver is blind while the protection marker is high.

    Returns:
        The first sample of each stretch and the one after its last, with shape (stretches, 2), in order and apart.
    """
    shot, rate = program.shots()[0], program.sample_rate_hz
    found = [shot.marker_edges(PROTECT)]
    if dead := whole_samples(rig.receiver.dead_time_s * rate):
        gate = gate_margins(rig, rate)
        found.append(_joined(shot.marker_edges(GATE)) + np.array([gate.before, dead - gate.after]))
    return _joined(np.concatenate(found))


def _joined(edges: Ints) -> Ints:
    """Stretches in order, with those that touch or overlap as one."""
    if not len(edges):
        return edges
    starts, stops = edges[np.argsort(edges[:, 0])].T
    stops = np.maximum.accumulate(stops)
    apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])
