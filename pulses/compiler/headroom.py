"""The limits on volts and photons, and the shortest pulse within them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from pulses import model
from pulses.chain.chain import chain_of, drive_of
from pulses.chain.drive import Drive
from pulses.chain.played import played_drive
from pulses.chain.protection import check_amplifier_limits
from pulses.compiler.chirps import USUAL_PRODUCT, reach_hz
from pulses.compiler.sampling import sample_pulse
from pulses.compiler.shapes import fewest_samples
from pulses.errors import InputError, OverLimit, rounded, si
from pulses.limits import MAX_PULSE_SAMPLES
from pulses.program.grid import LIMIT_SLACK, AwgGrid, whole_samples
from pulses.program.program import Program
from pulses.solver import carried_over, empty_field, peak_photons
from pulses.spec.pulse import AnyPulse, Chirp, Stretchable, adiabaticity_of, angle_of, duration_of
from pulses.spec.rig import Rig

_SEARCH_SAMPLES = 4096
"""While searching, a longer pulse is judged from this many samples."""
_SEARCH_MARGIN = 1 + 1e-4
"""Covers the peak that falls between those samples, or between the phases that are tried for an IF."""
_SAMPLES_PER_CYCLE = 40
"""A pulse away from the carrier is never judged from fewer, for each cycle of its furthest frequency."""
_SWEPT_PRECISION = 1e-3
"""Of its shortest duration. It cannot be judged from a few samples, so each step of the search is costly."""
_WEAKER_TRIALS, _WEAKER_MARGIN = 8, 0.995
"""A chirp's drive goes as the root of its adiabaticity, but an amplifier's curve can take a few trials."""
_GLANCE_SAMPLES = 64
"""Enough for a quick test of whether a pulse is too short."""
_REMEMBERED = 32
"""Shortest durations that are kept. Finding them takes half of a small request, and a lab uses the same few pulses."""
_FAR_OVER = 2.0
"""A drive of this many times `max_volts` is not followed into the resonator, where Kerr would make that slow."""


@dataclass(frozen=True)
class Load:
    """A peak against its limit."""

    field: str
    value: float
    limit: float
    unit: str
    ratio: float
    """The peak's amplitude over the limit's. Above 1 is too much."""

    @property
    def fits(self) -> bool:
        """Whether the peak is within the limit."""
        return self.ratio <= LIMIT_SLACK

    def __str__(self) -> str:
        return f"needs {self.value:.6g} {self.unit}, and {self.field} is {self.limit:g} {self.unit}"


def program_load(rig: Rig, program: Program, repetition_rate_hz: float) -> Load:
    """Whichever limit of the rig the program comes closest to, or exceeds most."""
    drives = (played_drive(rig, shot) for shot in program.distinct_shots())
    return _load(rig, program.peak_volts, lambda: _most_photons(rig, drives, repetition_rate_hz))


def check_limits(rig: Rig, program: Program, repetition_rate_hz: float) -> None:
    """Raise `InputError` if the samples exceed the rig's `max_volts` or `max_photons`, or its amplifier's limits."""
    check_amplifier_limits(rig, program, repetition_rate_hz)
    load = program_load(rig, program, repetition_rate_hz)
    if not load.fits:
        message = f"this waveform {load}; use longer or weaker pulses"
        raise OverLimit(load.field, message, load.value, load.limit, load.ratio)


def fitted(rig: Rig, pulse: AnyPulse, grid: AwgGrid, field: str, share: float = 1.0, least_s: float = 0.0) -> AnyPulse:
    """The pulse with a duration. If it has none, it gets the shortest from `least_s` within `share` of the limits."""
    if not isinstance(pulse, Stretchable) or pulse.duration_s is not None:
        return pulse
    least = whole_samples(USUAL_PRODUCT * grid.sample_rate_hz / abs(pulse.sweep_hz)) if isinstance(pulse, Chirp) else 0
    if isinstance(pulse, Chirp) and least > MAX_PULSE_SAMPLES:
        narrowest = math.ceil(USUAL_PRODUCT * grid.sample_rate_hz / MAX_PULSE_SAMPLES)
        message = (
            f"so narrow a sweep takes {si(least / grid.sample_rate_hz, 's')}, over the limit of {MAX_PULSE_SAMPLES} "
            f"samples; sweep over {narrowest} Hz at least. Frequencies are in hertz, so 100 MHz is 100e6"
        )
        raise InputError(f"{field}.sweep_hz", message, value=pulse.sweep_hz, limit=narrowest)
    least = max(least, round(least_s * grid.sample_rate_hz))
    return pulse.model_copy(update={"duration_s": shortest_duration(rig, pulse, grid, field, share, least)})


def check_pulse(rig: Rig, pulse: AnyPulse, grid: AwgGrid, field: str) -> None:
    """Raise `OverLimit` if the pulse alone exceeds the limits, and say what would fit. One with no duration passes."""
    if not duration_of(pulse) or (load := _pulse_load(rig, pulse, grid, spare=False)).fits:
        return
    if not isinstance(pulse, Stretchable):
        message = f"this {pulse.shape} {load}; scale it by {0.999 / load.ratio:.4g} or less"
        raise OverLimit(field, message, load.value, load.limit, load.ratio)
    shortest = shortest_duration(rig, pulse, grid, field)
    raise OverLimit(
        f"{field}.duration_s",
        f"a {_name(pulse)} of {si(duration_of(pulse), 's')} {load}; "
        f"the shortest duration that fits is {shortest:.9g} s{_weaker(rig, pulse, grid, load)}",
        value=pulse.duration_s,
        limit=load.limit,
        ratio=load.ratio,
        shortest_duration_s=shortest,
    )


@lru_cache(maxsize=_REMEMBERED)
def shortest_duration(
    rig: Rig, pulse: Stretchable, grid: AwgGrid, field: str, share: float = 1.0, least: int = 0
) -> float:
    """The shortest duration in whole samples at which a pulse, on its nearest codes, is within the limits.

    Args:
        rig: Gives `max_volts` and `max_photons`.
        pulse: A pulse that has its angle.
        grid: The AWG's clock and DAC.
        field: The pulse's path in the request, for the error.
        share: How much of the limits it may use, in amplitude.
        least: It gets at least this many samples.

    Returns:
        The duration in seconds.

    Raises:
        InputError: Even the longest pulse exceeds a limit.
    """
    load_at = partial(_load_at, rig, pulse, grid, _SEARCH_SAMPLES)
    enough = max(least, fewest_samples(pulse))
    too_few, precision = enough - 1, _SWEPT_PRECISION if reach_hz(pulse) else 0
    while (load := load_at(enough)).ratio > share:
        if enough == MAX_PULSE_SAMPLES:
            nearer = "keep sweep_hz and offset_hz nearer to the resonator, or " if reach_hz(pulse) else ""
            raise InputError(
                field,
                f"no {_name(pulse)} fits: even at {si(enough / grid.sample_rate_hz, 's')} "
                f"it {load}; {nearer}check drive_per_volt, coupling_hz and the limit",
                value=load.value,
                limit=load.limit,
            )
        too_few, enough = enough, min(2 * enough, MAX_PULSE_SAMPLES)
    while enough - too_few > max(1, precision * enough):
        middle = (enough + too_few) // 2
        too_few, enough = (too_few, middle) if load_at(middle).ratio <= share else (middle, enough)
    return enough / grid.sample_rate_hz


def needs_more_than(rig: Rig, pulse: Stretchable, grid: AwgGrid, samples: int) -> bool:
    """Whether the pulse exceeds the limits at that length. It is a quick test, which can miss a narrow peak."""
    return not _load_at(rig, pulse, grid, _GLANCE_SAMPLES, samples).fits


def _load_at(rig: Rig, pulse: Stretchable, grid: AwgGrid, judged_samples: int, samples: int) -> Load:
    trial = pulse.model_copy(update={"duration_s": samples / grid.sample_rate_hz})
    judged = max(judged_samples, _SAMPLES_PER_CYCLE * reach_hz(pulse) * duration_of(trial))
    return _pulse_load(rig, trial, grid, thinning=max(1.0, samples / judged))


def _weaker(rig: Rig, pulse: Stretchable, grid: AwgGrid, load: Load) -> str:
    """For a chirp with that load, a clause with an adiabaticity at which it fits as long as it is."""
    adiabaticity = adiabaticity_of(pulse) or 0.0
    for _ in range(_WEAKER_TRIALS if adiabaticity else 0):
        adiabaticity = rounded(adiabaticity * (_WEAKER_MARGIN / load.ratio) ** 2)
        weaker = pulse.model_copy(update={"angle_deg": None, "adiabaticity": adiabaticity})
        if (load := _pulse_load(rig, weaker, grid)).fits:
            return f", and at this duration an adiabaticity of {adiabaticity:g} ({angle_of(weaker):.3g}°) fits"
    return ""


def _name(pulse: Stretchable) -> str:
    return f"{pulse.shape} pulse" if (angle := angle_of(pulse)) is None else f"{angle:g}° {pulse.shape} pulse"


def _pulse_load(rig: Rig, pulse: AnyPulse, grid: AwgGrid, thinning: float = 1.0, spare: bool = True) -> Load:
    """The load of one pulse alone, at the worst phase that an IF or an offset can give it.

    With `thinning`, it is judged from that many times fewer samples. With `spare`, it leaves room for every sample to
    take its nearest code; without, only a pulse that is really over a limit does not fit.
    """
    rate, line = grid.sample_rate_hz / thinning, rig.line
    wanted = sample_pulse(rig, pulse, grid.sample_rate_hz, 0.0, thinning)
    baseband = chain_of(line.model_copy(update={"if_hz": 0.0}), rate)
    turning = line.if_hz or pulse.offset_hz
    if thinning == 1 and not turning:
        volts = baseband.prepare(wanted, 0.0)
        volts = grid.quantise(volts if spare else grid.rounded_within(volts, rig.awg.max_volts))
        peak = float(np.abs(volts).max())
    else:
        wanted = wanted * _SEARCH_MARGIN if spare else wanted
        volts = baseband.prepare(wanted, 0.0)
        worst = chain_of(line, grid.sample_rate_hz).worst_volts(baseband.filtered(wanted)) if turning else volts
        peak = float(np.abs(worst).max()) + spare * grid.rounding_volts

    def photons() -> float:
        return peak_photons(rig.resonator, Drive.of_samples(drive_of(rig, baseband.deliver(volts, 0.0)), rate))

    return _load(rig, peak, photons)


def volts_load(rig: Rig, peak_volts: float) -> Load:
    """A peak of sqrt(I² + Q²) against `awg.max_volts`."""
    return Load("awg.max_volts", peak_volts, rig.awg.max_volts, "V", peak_volts / rig.awg.max_volts)


def _most_photons(rig: Rig, drives: Iterable[Drive], repetition_rate_hz: float) -> float:
    """An upper bound for shots in any order: the strongest field, on top of the most that earlier shots can leave."""
    peak = left = 0.0
    for drive in drives:
        found = empty_field(rig.resonator, drive, np.array([drive.duration_s]))
        peak = max(peak, found.peak[0])
        left = max(left, carried_over(rig.resonator, found.field[0], drive.duration_s, repetition_rate_hz))
    return float(model.photons(peak + left))


def _load(rig: Rig, peak_volts: float, most_photons: Callable[[], float]) -> Load:
    volts, limit = volts_load(rig, peak_volts), rig.resonator.max_photons
    if limit is None or (rig.resonator.kerr_hz and volts.ratio > _FAR_OVER):
        return volts
    photons = most_photons()
    field = Load("resonator.max_photons", photons, limit, "photons", math.sqrt(photons / limit))
    return max(volts, field, key=lambda load: load.ratio)
