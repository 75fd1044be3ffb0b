"""The arguments of the kernels. They are named tuples, since Numba accepts no other classes cheaply."""

from typing import NamedTuple

from pulses.arrays import Bools, Complexes, Floats


class Schedule(NamedTuple):
    """The time steps. Every array has one entry for each node. An ideal pulse is a step of no length."""

    times: Floats
    """In s, without any time that was cut out of a long wait."""
    steps: Floats
    """From each node to the next, in s. Equal steps are equal to the bit, so that their tables are reused."""
    empty: Complexes
    """The field of the empty resonator."""
    before: Complexes
    """Its integral over the half step before the node, in s."""
    after: Complexes
    """The same after the node."""
    turns: Complexes
    """The ideal rotation that follows the node: angle × exp(i · phase), in radians."""
    onset: int
    """The node at which the first pulse begins. The initial polarisation is that of this moment."""
    cut_node: int = -1
    cut_s: float = 0.0
    """The time that was cut out after `cut_node`. The spins only relax in it."""


class Packets(NamedTuple):
    """A grid of packets, with one coupling in each row and one offset in each column."""

    couplings: Floats
    """g of each row in rad/s, rising."""
    first_offset: float
    """Δ of column 0, in rad/s."""
    spacing: float
    """From one column to the next, in rad/s."""
    purcell: Floats
    """Γp in 1/s, with shape (rows, columns)."""
    fastest_recovery: float
    """The largest 1/T1 + Γp, in 1/s."""
    rate1: float
    """1/T1"""
    rate2: float
    """1/T2"""


class Rest(NamedTuple):
    """The n S_z to which the packets of a grid relax. It is the product of a row's share and a column's."""

    shares: Floats
    line: Floats


class Cavity(NamedTuple):
    """The resonator, as the echo field sees it."""

    decay: complex
    """κ/2 − iδ, in 1/s."""
    kerr: float
    """K, in rad/s per photon."""
    pull: Floats
    """The shift of the resonator by the spins outside the band at each node, in rad/s."""
    fed: Bools
    """Whether the spins feed the field in the step after each node."""


class Record(NamedTuple):
    """What the stepper writes at each node."""

    echo: Complexes
    wanted: Bools
    """The nodes at which to fill `spin` and `source`. The stepper only reads this."""
    spin: Floats
    """Σ n S, with shape (nodes, 3)."""
    source: Complexes
    """Σ n g S, in 1/s."""


class Course(NamedTuple):
    """All that stays the same while packets go through a shot."""

    packets: Packets
    cavity: Cavity
    schedule: Schedule
    record: Record
