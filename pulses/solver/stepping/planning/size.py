"""What a plan costs, and whether that is allowed. The sizes are counted from the arrays, and checked by a benchmark."""

from contextlib import AbstractContextManager

from pulses.errors import InputError
from pulses.kernels import CORES
from pulses.limits import MAX_PACKETS, MAX_WORK
from pulses.memory import reserved
from pulses.solver.stepping.planning.grids import Plan

ADVICE = "shorten the shot, narrow the line, or set coupling_spread to 0"
_STEP_BYTES = 260
"""The schedule, the record and the temporary arrays that make them."""
_STEADY_STEP_BYTES = 300
"""For each shot in the steady state: its schedule, and its records of two rounds."""
_PACKET_BYTES = 24
"""n S"""
_STEADY_PACKET_BYTES = 56
"""In the steady state: the two propagators that are carried along, and the packet's weight in the search."""
_SHOT_PACKET_BYTES = 32
"""For each shot in the steady state: its start and its effect, and a copy while they are worked out."""
_COARSE_PACKET_BYTES = 128
"""A packet of a nested grid also has four propagators, and a packet that is stepped has its Purcell rate."""
_COLUMN_BYTES = 64
"""The temporary arrays of one row."""
_SIDE_BY_SIDE_BYTES = 100e6
"""The most that is spent on playing further shots at the same time."""


def packet_bytes(steady_shots: int) -> int:
    """The memory for one packet of the finest grid, in the steady state of so many shots (0 in other states)."""
    return _PACKET_BYTES + (_STEADY_PACKET_BYTES + steady_shots * _SHOT_PACKET_BYTES if steady_shots else 0)


def shots_at_once(plan: Plan, rows: int, shots: int) -> int:
    """How many shots are played side by side. A large shot keeps all cores busy by itself."""
    return min(CORES, shots, 1 + int(_SIDE_BY_SIDE_BYTES / _pass_bytes(plan, rows)))


def _pass_bytes(plan: Plan, rows: int) -> int:
    """The memory of the packets of one shot while it is played."""
    return rows * plan.grids[0].columns * (_PACKET_BYTES + _STEADY_PACKET_BYTES) + _coarse_bytes(plan, rows)


def _coarse_bytes(plan: Plan, rows: int) -> int:
    return rows * sum(grid.columns for grid in plan.grids[1:] or plan.grids) * _COARSE_PACKET_BYTES


def admitted(plan: Plan, rows: int, steady_shots: int) -> AbstractContextManager[None]:
    """Reserve the memory of the plan with so many couplings, for the length of a block.

    Raises:
        InputError: It is over the limit on packets or on work.
    """
    packets, work = rows * plan.grids[0].columns, rows * plan.work
    for size, limit, unit in ((packets, MAX_PACKETS, "packets"), (work, MAX_WORK, "packet steps")):
        if size > limit:
            raise InputError(
                "sequence",
                f"{plan.subject} needs {size:.3g} {unit}, and the limit is {limit:.3g}; {ADVICE}",
                value=size,
                limit=limit,
            )
    size = packets * packet_bytes(steady_shots) + _coarse_bytes(plan, rows) + plan.grids[0].columns * _COLUMN_BYTES
    size += (shots_at_once(plan, rows, steady_shots or 1) - 1) * _pass_bytes(plan, rows)
    size += plan.steps * (_STEP_BYTES + steady_shots * _STEADY_STEP_BYTES)
    return reserved(int(size), "sequence", ADVICE)
