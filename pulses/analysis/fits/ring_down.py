"""A resonator's loss and detuning from the free decay of its field."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import fft, fftfreq, next_fast_len

from pulses.analysis.changes import changes_for
from pulses.analysis.fits.modelled import absorption_warning
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import (
    MAX_POINTS,
    FitRefused,
    check_size,
    checked,
    doublings,
    evenly_spaced,
    noise_of,
    smoothed,
)
from pulses.analysis.fits.separable import Estimate, Solution, bounded_exp, constrained, solve
from pulses.arrays import Floats, Samples, centre, runs
from pulses.errors import InputError, si
from pulses.model import ring_down
from pulses.spec.rig import Rig

Detector = Literal["amplitude", "power"]

_FEWEST = 12
"""Samples of a decay: twice the six parameters of a complex one."""
_LIFETIMES = 12
"""How much of a decay is fitted, in its 1/e times. The later part fixes the offset."""
_BURSTS = 3
"""How many strong stretches are tried, from the last. An echo or two may follow the last pulse."""
_SHORTEST = 1.5
"""The shortest 1/e time, in samples, that the sampling resolves."""
_BURST_EDGE, _BURST_PEAK = 0.15, 0.4
"""Shares of the record's peak. A strong stretch stays above the first, and reaches the second."""
_CLEAR = 25
"""The record is smoothed until its peak is so many times the noise, which puts `_BURST_EDGE` near 4 deviations."""
_DISTINCT = 3
"""Two decay rates that differ by over this factor belong to different things."""
_RECEIVER_FASTER = 5
"""A decay that is so many times faster than the rig's, and short beside the pulse, is the receiver's."""
_OVER = 7
"""After so many 1/e times a decay has fallen to a thousandth, and a slower one can be looked for."""
_MOST_MISFIT = 0.01
"""The share of a free decay by which one exponential may miss it, beyond the noise."""
_WEAKEST, _LOOSEST = 0.005, 0.05
"""A decay that was searched for must start at this share of the pulse, and fix its rate to this share."""


class _Decay(NamedTuple):
    """A fit of the samples from `start` to `stop`. Its shape is (log rate, angular frequency), per `span_s`."""

    start: int
    stop: int
    span_s: float
    solution: Solution

    @property
    def rate(self) -> Estimate:
        """The rate at which the signal decays, in 1/s."""
        return self.solution.estimate(lambda p, _: bounded_exp(p[0]) / self.span_s)

    @property
    def lifetime(self) -> float:
        """The 1/e time, in samples."""
        return (self.stop - self.start - 1) / bounded_exp(self.solution.shape[0])


def fit_ring_down(
    time_s: ArrayLike,
    signal: ArrayLike,
    *,
    start_s: float | None = None,
    if_hz: float = 0.0,
    detector: Detector | None = None,
    rig: Rig | None = None,
) -> Fit:
    """Fit I + iQ = a exp((2πi (detuning + IF) − κ/2) t) + c, with a and c complex, from `start_s` to the end.

    Args:
        time_s: The record's clock, with shape (samples,).
        signal: I + iQ at each time. A real signal is an envelope, and gives no detuning.
        start_s: Where the free decay begins. Left out, the decay after the record's last strong pulse is found.
        if_hz: The frequency at which the carrier turns in I + iQ.
        detector: Whether a real signal follows the field's amplitude or its power.
        rig: The order of magnitude of its κ tells the resonator's decay from the receiver's. Its spins may absorb.

    Raises:
        InputError: The record holds no free decay that its steps and its length can measure.
    """
    t, measured = checked(time_s, signal)
    is_complex = np.iscomplexobj(measured)
    if is_complex and detector:
        raise InputError("detector", "it describes a real signal, and this has I and Q; leave it out", value=detector)
    if not is_complex and detector not in ("amplitude", "power"):
        message = "the signal is real; say whether it follows the field's amplitude or its power, a factor of 2 in κ"
        raise InputError("detector", message, value=detector)
    if not is_complex and if_hz:
        raise InputError("if_hz", "a real signal is fitted as an envelope, which has no IF; leave it out", value=if_hz)
    to_kappa = 1 if detector == "power" else 2
    warnings: tuple[str, ...] = ()
    if start_s is None:
        decay, warnings = _found(t, measured, rig.resonator.kappa / to_kappa if rig else None)
    else:
        decay = _fitted(t, measured, int(np.searchsorted(t, start_s)), len(t))
    if not decay.solution.stands_out():
        raise FitRefused("no decay stands out of the noise in this range; check start_s, or average more")
    if not _SHORTEST <= decay.lifetime <= 2 * (decay.stop - decay.start):
        raise FitRefused(
            f"the decay takes {si(1 / decay.rate.value, 's')}, which the range's steps and length cannot measure; "
            "record it in finer steps or for longer"
        )
    kappa = decay.rate.times(to_kappa)
    if rig and not 1 / _DISTINCT < (ratio := kappa.value / rig.resonator.kappa) < _DISTINCT:
        warnings += (f"κ is {ratio:.3g} times the rig's. Check that the decay is not the receiver's.",)
    warnings += absorption_warning(rig, kappa)
    warnings += constrained("kappa_per_s", kappa, "record the decay to its end, or average more")
    if start_s is not None and not _is_free(decay):
        warnings += ("The range does not hold one clean decay, and may include drive; leave out start_s to find one.",)
    detuning = decay.solution.estimate(lambda p, _: p[1] / (math.tau * decay.span_s) - if_hz) if is_complex else None
    estimates = {
        "frequency_hz": None,
        "kappa_per_s": kappa,
        "coupling_fraction": None,
        "linewidth_hz": kappa.times(1 / math.tau),
        "detuning_hz": detuning,
    }
    t = t[decay.start : decay.stop]
    fit = decay.solution.report(t, "time_s", estimates).warning(*warnings)
    if start_s is None:
        fit = fit.after(f"The free decay was found, and fitted from {si(t[0], 's')} to {si(t[-1], 's')}.")
    fit = fit.changing("resonator", kappa_per_s=kappa.value)
    if detuning and rig:
        return fit.changing("resonator", **changes_for(rig, {"resonator.detuning_hz": detuning.value})["resonator"])
    return fit.changing("resonator", detuning_hz=detuning.value) if detuning else fit


def _fitted(t: Floats, signal: Samples, start: int, stop: int) -> _Decay:
    t, signal = t[start:stop], signal[start:stop]
    check_size(t, _FEWEST)
    span = float(t[-1] - t[0])
    x, rates = (t - t[0]) / span, np.geomspace(1, len(t) / 2, 6)

    def basis(p: Floats) -> Samples:
        return np.column_stack([ring_down(bounded_exp(p[0]) - (1j * p[1] if len(p) > 1 else 0), x), np.ones_like(x)])

    if not np.iscomplexobj(signal):
        return _Decay(start, stop, span, solve(basis, signal, [[math.log(rate)] for rate in rates]))
    grid, size = np.linspace(0, 1, len(x)), next_fast_len(4 * len(x))
    even, turns = np.interp(grid, x, signal) - centre(signal[len(x) // 2 :]), math.tau * fftfreq(size, grid[1])
    starts = [[math.log(r), turns[np.argmax(np.abs(fft(even * np.exp(-r * grid), size)))]] for r in rates]
    return _Decay(start, stop, span, solve(basis, signal, starts))


def _found(t: Floats, signal: Samples, expected_rate: float | None) -> tuple[_Decay, tuple[str, ...]]:
    """The free decay after the last pulse, and warnings. `expected_rate`, in 1/s, tells it from the receiver's."""
    if not evenly_spaced(t):
        raise InputError("start_s", "a free decay is found only in an evenly sampled record; say where it starts")
    fastest = _RECEIVER_FASTER * (expected_rate or math.inf)
    for rise, fall, stop in _bursts(signal):
        peak = float(np.abs(signal[rise:fall] - centre(signal)).max())
        first, slower = None, None
        with suppress(FitRefused):  # too few samples are left, or they are constant
            if (found := _earliest(t, signal, rise, fall, stop)) is None:
                continue
            first = found if _is_trusted(t, signal, found, peak) else None
            over = found.start + math.ceil(_OVER * found.lifetime)
            later = _fitted(t, signal, over, min(stop, over + MAX_POINTS))
            if later.lifetime > _DISTINCT * found.lifetime and later.solution.stands_out():
                clean = _earliest(t, signal, over, over + math.ceil((_OVER + 1) * found.lifetime), stop)
                if clean and clean.lifetime > _DISTINCT * found.lifetime and _is_trusted(t, signal, clean, peak):
                    slower = clean
        if first and first.rate.value > fastest and first.lifetime < (fall - rise) / 4:
            first = None  # the pulse's edge, seen through the receiver
        if first and slower:
            rates = first.rate.value, slower.rate.value
            taken = first if expected_rate and expected_rate**2 > math.prod(rates) else slower
            times = " and ".join(si(1 / rate, "s") for rate in rates)
            return taken, (f"Two decays follow the pulse, with 1/e times of {times}. Give start_s for the other.",)
        if only := first or slower:
            return only, ()
    raise FitRefused(
        "no clean free decay was found in it. Record the end of a square pulse and some 1/κ after it (a bump pulse "
        "leaves no ring-down), average more, or give the range with start_s and stop_s"
    )


def _bursts(signal: Samples) -> Iterator[tuple[int, int, int]]:
    """The last strong stretches, last first: where each rises and falls, and where the quiet after it ends."""
    signal = signal - centre(signal[-max(len(signal) // 10, 1) :])
    for width in doublings(len(signal) / 32):
        smooth = smoothed(signal, width)
        size = np.abs(smooth)
        # In band-limited noise the scatter of the record's end is the larger.
        noise = max(noise_of(smooth, width), float(np.std(smooth[-max(len(signal) // 10, 1) :].real)))
        if size.max() > _CLEAR * noise:
            break
    top = size.max()
    strong = [
        (rise, fall)
        for rise, fall in runs(size > _BURST_EDGE * top).tolist()
        if size[rise:fall].max() > _BURST_PEAK * top
    ]
    stops = [rise - width - (rise - fall) // 10 for (_, fall), (rise, _) in pairwise(strong)]
    for (rise, fall), stop in list(zip(strong, [*stops, len(signal)], strict=False))[: -_BURSTS - 1 : -1]:
        yield rise, fall, min(stop, fall + max(20_000, 20 * (fall - rise)))


def _earliest(t: Floats, signal: Samples, rise: int, fall: int, stop: int) -> _Decay | None:
    """The decay from the first sample after which one exponential describes the record, less a margin."""

    def trial(start: int) -> _Decay:
        decay = _fitted(t, signal, start, min(stop, start + MAX_POINTS))
        end = start + max(round(_LIFETIMES * decay.lifetime), 4 * _FEWEST)
        return _fitted(t, signal, start, end) if end < decay.stop else decay

    length, failed = fall - rise, rise
    before, after = (fall - length // part for part in (1, 2, 4, 8)), (fall + k - 1 for k in doublings(4 * length + 8))
    for start in sorted({*before, *after}):
        if _is_free(decay := trial(start)):
            break
        failed = start
    else:
        return None
    while decay.start - failed > max(1, decay.lifetime / 10):
        middle = (failed + decay.start) // 2
        if _is_free(earlier := trial(middle)):
            decay = earlier
        else:
            failed = middle
    return trial(decay.start + math.ceil(decay.lifetime / 8))


def _is_free(decay: _Decay) -> bool:
    """Whether the residual stays within the noise of its own later half, plus `_MOST_MISFIT`, on every scale."""
    residual, allowed = decay.solution.residual, _MOST_MISFIT * abs(decay.solution.weights[0])
    if not decay.solution.stands_out():
        return False
    for width in doublings(len(residual) / 24):
        smooth = smoothed(residual, width)
        early, late = np.array_split(smooth, 2)
        if np.abs(early).max() > (4 if np.iscomplexobj(late) else 5) * np.std(late) + allowed:
            return False
    return True


def _is_trusted(t: Floats, signal: Samples, decay: _Decay, peak: float) -> bool:
    """Whether the decay is strong and keeps its rate. The end of a shaped pulse can look like one, but does not."""
    rate = decay.rate
    if abs(decay.solution.weights[0]) < _WEAKEST * peak or rate.error > _LOOSEST * rate.value:
        return False
    if not _SHORTEST <= decay.lifetime <= (decay.stop - decay.start) / 1.5:
        return False
    later = _fitted(t, signal, decay.start + math.ceil(decay.lifetime / 2), decay.stop).rate
    return abs(later.value - rate.value) < 3 * later.error + 0.02 * rate.value
