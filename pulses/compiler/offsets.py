"""Pulses away from the carrier: the band that they may use, and the phase that keeps them coherent.

A pulse with `offset_hz` is cut from an oscillator that has the phase 0 at the first sample of every shot.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from pulses.chain.chain import chain_of
from pulses.compiler.chirps import band_hz
from pulses.compiler.kinds import Slot
from pulses.errors import AwgFull, InputError, si
from pulses.program.grid import TOUCHING
from pulses.spec.pulse import AnyPulse, Chirp, DrivePulse, IdealPulse
from pulses.spec.rig import USABLE_BAND, Rig

_FEW_PHASES = 16
"""A train that stores its pulse in no more phases than this is as good as looped."""
_HOLD_ERROR = 0.01
"""Of a pulse's field. A prediction that is off by less earns no warning."""


def turns_at(offset_hz: float, sample: int, rate: float) -> float:
    """The oscillator's phase at a sample, in cycles. It is rounded, so that pulses whole periods apart can loop."""
    if not offset_hz:
        return 0.0
    # In whole numbers, since a float would lose the phase over a long wait.
    (a, b), (c, d) = float(offset_hz).as_integer_ratio(), float(rate).as_integer_ratio()
    return round(sample * a * d % (b * c) / (b * c), 7) % 1


def check_band(rig: Rig, pulse: AnyPulse, rate: float, field: str) -> None:
    """Raise `InputError` if the pulse at `field` is tuned beyond what the AWG or the line's response covers."""
    if isinstance(pulse, DrivePulse) and pulse.design and pulse.offset_hz:
        message = (
            "this designed drive allows for the resonator at the carrier only, so at an offset it would make another "
            "field; move the carrier instead, or play its volts as a drive pulse without `design`"
        )
        raise InputError(f"{field}.offset_hz", message, value=pulse.offset_hz, limit=0.0)
    if isinstance(pulse, IdealPulse):
        return
    most, if_hz = USABLE_BAND * rate, rig.line.if_hz
    awg = f"{100 * USABLE_BAND:g} % of awg.sample_rate_hz" + (", with and without line.if_hz" if if_hz else "")
    bands = [(max(-most, -most - if_hz), min(most, most - if_hz), awg, "raise the sample rate")]
    if response := rig.line.response:
        bands.append((response.offsets_hz[0], response.offsets_hz[-1], "the rows of line.response", "add rows"))
    (low, high), offset = band_hz(pulse), pulse.offset_hz
    broken = [(cause, remedy) for first, last, cause, remedy in bands if low < first or high > last]
    if not broken:
        return
    first, last = max(band[0] for band in bands), min(band[1] for band in bands)
    causes, remedies = (" and ".join(words) for words in zip(*broken, strict=True))
    usable = f"only {si(first, 'Hz')} to {si(last, 'Hz')} from the carrier can be played ({causes})"
    if isinstance(pulse, Chirp) and (widest := 2 * min(offset - first, last - offset)) > 0:
        message = (
            f"it sweeps between {si(low, 'Hz')} and {si(high, 'Hz')}, but {usable}; "
            f"sweep over {math.floor(widest)} Hz at most, or {remedies}"
        )
        raise InputError(f"{field}.sweep_hz", message, value=pulse.sweep_hz, limit=widest)
    message = f"it lies at {si(offset, 'Hz')}, but {usable}; move the carrier, or {remedies}"
    raise InputError(f"{field}.offset_hz", message, value=offset, limit=[first, last])


def hold_warnings(rig: Rig, pulse: AnyPulse, field: str, rate: float) -> Iterator[str]:
    """Warn where the simulated chain is inexact: it holds the samples at the IF, and then again at the offset."""
    if rig.line.if_hz and not isinstance(pulse, IdealPulse):
        ends_hz = np.array(band_hz(pulse))
        error = np.abs(np.sinc(ends_hz / rate) / chain_of(rig.line, rate).hold_gain(ends_hz) - 1).max()
        if error > _HOLD_ERROR:
            yield (
                f"The prediction misjudges the field of {field} by up to {error:.1%}, because line.if_hz and the "
                "pulse's own frequency are both large shares of the sample rate. The waveform itself is right. "
                "Raise awg.sample_rate_hz, or lower the IF."
            )


def unrolled(rig: Rig, slots: Sequence[Slot], rate: float) -> Iterator[str]:
    """Say which pulses of a train cannot loop for their offset, and which offset would."""
    trains: dict[str, tuple[AnyPulse, list[int]]] = {}
    for slot in slots:
        if slot.pulse.offset_hz and slot.stop > slot.start:
            trains.setdefault(slot.field, (slot.pulse, []))[1].append(math.floor(slot.start + TOUCHING))
    chain = chain_of(rig.line, rate)
    for field, (pulse, starts) in trains.items():
        phases = len({turns_at(pulse.offset_hz, start, rate) for start in starts})
        if phases > _FEW_PHASES:
            period = min(later - start for start, later in pairwise(starts))
            looping_hz = round(pulse.offset_hz * period / rate) * rate / period
            yield (
                f"{field} cannot loop and stay coherent, because offset_hz makes no whole number of cycles in its "
                f"period of {si(period / rate, 's')}, so it is stored in {phases} phases; "
                f"an offset_hz of {looping_hz:.15g} would loop"
                + (", if line.if_hz made whole cycles too" if chain.turns_at(period) else "")
            )


@contextmanager
def explaining_memory(rig: Rig, slots: Sequence[Slot], rate: float) -> Iterator[None]:
    """Where the AWG's memory runs out within the block, add what an offset has to do with it."""
    try:
        yield
    except AwgFull as error:
        if reason := next(unrolled(rig, slots, rate), None):
            raise AwgFull(error.field, f"{error.message}. {reason}", value=error.value, limit=error.limit) from None
        raise
