"""Which part of the line takes part in a shot, and how fast that part moves.

A line can be far wider than the resonator. Spins that neither emit nor are tipped measurably are not stepped.
These far spins stay along z, count towards the totals, and pull the resonator's frequency.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Bools, Complexes, Floats
from pulses.chain.drive import Drive
from pulses.solver.system.cavity import empty_field
from pulses.solver.system.couplings import coupling_range
from pulses.solver.system.ensemble import Ensemble
from pulses.spec.rig import Rig

_TAIL = 5e-5
"""The share of each measure of importance that either tail may hold. It is under the error of the time steps."""
_STEADY_TAIL = 4e-4
"""The same in the steady state, whose search stops at 2e-3 anyway, and whose far spins are fully polarised."""
_HEIGHT_SLACK = 5
"""The tails may hold this much more of the echo's height, since their fields largely cancel each other."""
_DETUNED_EXCHANGE = 0.1
"""What the steady state adds to the polarisation of detuned spins counts this much, since they exchange little."""
_ENERGY_POINTS = 64
"""Of each pulse, for a rough ∫|E|² dt."""
_MEMORY = 24
"""In units of 1/κ. The field of the resonator falls to exp(−12) in this time."""
_FASTEST_PRECESSION = 2.7
"""Radians in a step. Precession is exact, so it only has to stay under π, where the nodes would alias it."""
_FLAT = 1e-9
"""A polarisation that is this close to the thermal one everywhere does not vary across the resonator."""


@dataclass(frozen=True)
class Band:
    """The offsets that are stepped, and what the planning needs to know of the spins. Rates are in rad/s."""

    low: float
    high: float
    typical_offset: float
    """The root mean square of the offset, weighted by the energy that the spins there can emit."""
    typical_width: float
    """The standard deviation of the offset, with the same weights."""
    collective_coupling: float
    """√(Σ n g² p)"""
    strongest_echo: float
    """The |E| that the spins would make if all were in phase."""
    memory_s: float
    """A polarisation that varies across the resonator needs as fine a grid as a shot that is this much longer."""
    steady: bool
    """Whether the spins keep a memory of earlier shots."""
    far_spins: float
    """Σ n of the spins outside the band."""
    far_polarized: float
    """Their Σ n p."""
    far_purcell: float
    """Their mean Purcell rate, in 1/s."""
    far_pull: float
    """Their shift of the resonator, at that polarisation."""
    far_inertia: float
    """Their Σ n g² p / (Δ − δ)²: the share by which they slow the field's changes, which the pathways allow for."""

    def fewest_steps_per_s(self, rig: Rig) -> float:
        """The rate of time steps that just follows the outermost packet, and the resonator's detuning."""
        return max(-self.low, self.high, abs(rig.resonator.decay.imag)) / _FASTEST_PRECESSION


class Tips(NamedTuple):
    """What playing the pulses has shown, at each of the ensemble's offsets. It is closer than the bounds."""

    most: Floats
    """The radians by which a shot tips a spin."""
    counted: Bools
    """Where the tipped spins matter to the totals."""


def choose_band(
    ensemble: Ensemble, drives: Sequence[Drive], accuracy: float, relaxation: bool, measured: Tips | None = None
) -> Band:
    """Trim the tails of the line that matter under none of these drives. An `accuracy` above 1 keeps more."""
    decay, offsets = ensemble.rig.resonator.decay, ensemble.offsets
    power = model.power_response(decay, offsets)
    tip = np.max([_tip_bound(ensemble, drive, np.sqrt(power)) for drive in drives], axis=0)
    tip = np.minimum(tip, measured.most) if measured else tip
    turns, steady, saturated = drives[0].turns, ensemble.initial_state == "steady", ensemble
    if steady:  # a rough steady state serves for planning, and for the far spins
        kept = (1 - tip**2) * math.prod(math.cos(abs(turn.rotation)) for turn in turns)
        ensemble = ensemble.keeping(kept * np.exp(-_wing_loss(ensemble, drives[0])) if relaxation else kept)
    elif ensemble.initial_state == "equilibrium":
        ensemble = ensemble.keeping(1.0)
    energy = (ensemble.emitting * (1.0 if turns else tip)) ** 2 * power / ensemble.widths
    # The tails' fields cancel each other, except in the sharp edges that ideal pulses make.
    height = ensemble.emitting * (np.sqrt(power) if turns else tip * power)
    tipped = ensemble.polarized * tip**2 * (measured.counted if measured else 1.0)
    # The last measure is the share by which the spins widen the resonator, so it is judged against a plain number.
    measures = [energy, height, tipped, ensemble.absorbing * power]
    sizes = [energy.sum(), _HEIGHT_SLACK * height.sum(), tipped.sum(), 2.0]
    needed = np.zeros(len(offsets), bool)
    for measure, size in zip(measures, sizes, strict=True):
        needed |= between_tails(measure, (_STEADY_TAIL if steady else _TAIL) / accuracy**2 * size)
    needed[np.argmax(ensemble.spins * power)] = True
    # The ensemble's points come in panels of two. Whole panels make its sums split exactly at the band's edges.
    first, last = np.flatnonzero(needed)[[0, -1]] // 2 * 2
    far = np.ones(len(offsets), bool)
    far[first : last + 2] = False
    exchanging = ensemble.absorbing
    if steady:
        share = np.maximum(power * decay.real**2, _DETUNED_EXCHANGE)
        exchanging = saturated.absorbing + share * np.maximum(0, ensemble.absorbing - saturated.absorbing)
    present = ~far & (ensemble.spins > 0)
    flat = (ensemble.polarized[present] / ensemble.spins[present]).min() > (1 - _FLAT) * ensemble.rig.spins.polarization
    return Band(
        low=float(max(offsets[first : first + 2].mean() - ensemble.widths[first], ensemble.knots[0])),
        high=float(min(offsets[last : last + 2].mean() + ensemble.widths[last], ensemble.knots[-1])),
        typical_offset=math.sqrt((energy * offsets**2)[~far].sum() / (energy.sum() or 1.0)),
        typical_width=_standard_deviation(offsets, energy + 1e-300),
        collective_coupling=math.sqrt(exchanging[~far].sum()),
        strongest_echo=float((ensemble.emitting * np.sqrt(power))[~far].sum()),
        memory_s=0.0 if flat and not steady else memory_of(ensemble.rig),
        steady=steady,
        far_spins=float(ensemble.spins[far].sum()),
        far_polarized=float(ensemble.polarized[far].sum()),
        far_purcell=float(ensemble.purcell[far].sum() / (ensemble.spins[far].sum() or 1.0)),
        far_pull=float((ensemble.absorbing * model.response(decay, offsets).imag)[far].sum()),
        far_inertia=float((ensemble.absorbing * power)[far].sum()),
    )


def memory_of(rig: Rig) -> float:
    """The time in s for which the resonator remembers a field."""
    return _MEMORY / rig.resonator.kappa


def between_tails(measure: Floats, tail: float) -> Bools:
    """Which entries are left when as much as `tail` of the measure is cut off either end."""
    return (np.cumsum(measure) > tail) & (np.cumsum(measure[::-1])[::-1] > tail)


def _standard_deviation(offsets: Floats, weights: Floats) -> float:
    shares = weights / weights.sum()
    return math.sqrt(shares @ (offsets - shares @ offsets) ** 2)


def _wing_loss(ensemble: Ensemble, drive: Drive) -> Floats:
    """The share of S_z that a far spin loses through T2 while it follows the field: g² ∫|E|² dt / (T2 Δ²).

    It is small, but it saturates spins that recover still less in a period.
    """
    rig, energy = ensemble.rig, 0.0
    for burst, count in _bursts(drive):
        step = len(burst) / drive.sample_rate_hz / _ENERGY_POINTS
        alone = Drive.of_samples(burst, drive.sample_rate_hz)
        power = model.squared(empty_field(rig.resonator, alone, step * np.arange(1.0, _ENERGY_POINTS + 1)).field)
        energy += count * (power.sum() * step + power[-1] / rig.resonator.kappa)
    rate = model.rate_of(rig.spins.t2_s)
    return np.asarray((math.tau * rig.spins.coupling_hz) ** 2 * energy * rate / (ensemble.offsets**2 + rate**2))


def _bursts(drive: Drive) -> Iterator[tuple[Complexes, int]]:
    """Each distinct burst of the drive, and how often it plays."""
    sources, index, plays = np.unique(drive.sources, return_index=True, return_counts=True)
    for source, length, count in zip(sources, drive.lengths[index], plays, strict=True):
        yield drive.values[source : source + length], count


def _tip_bound(ensemble: Ensemble, drive: Drive, response: Floats) -> Floats:
    """A bound on the angle by which the drive tips a spin at each offset, up to 1 rad.

    A small tip is g × the drive's spectrum × the resonator's |response|. The spectrum of a burst is at most its area,
    and at most its total variation divided by the offset. Bursts add in quadrature.

    In the steady state, where weak tips weigh far more, the second differences give smooth pulses a closer bound.
    """
    steady = ensemble.initial_state == "steady"
    area = variation = bending = 0.0
    for burst, count in _bursts(drive):
        area += count * (np.abs(burst).sum() / drive.sample_rate_hz) ** 2
        variation += count * (np.abs(np.diff(burst)).sum() + abs(burst[0]) + abs(burst[-1])) ** 2
        bending += count * np.abs(np.convolve(burst, [1, -2, 1])).sum() ** 2 if steady else 0.0
    spectrum = np.minimum(math.sqrt(area), math.sqrt(variation) / np.abs(ensemble.offsets))
    if steady:
        sampled = 2 * ensemble.offsets * np.sin(ensemble.offsets / drive.sample_rate_hz / 2)
        spectrum = np.minimum(spectrum, math.sqrt(bending) / np.abs(sampled))
    return np.minimum(1.0, coupling_range(ensemble.rig.spins)[1] * spectrum * response)
