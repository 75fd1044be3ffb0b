"""The Rabi frequency from a nutation, and the drive scale that follows from it."""

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len, rfft, rfftfreq
from scipy.signal import find_peaks

from pulses.analysis.fits.modelled import linear_volts
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused, check_size, checked, evenly_spaced, phased
from pulses.analysis.fits.separable import CLEAR_DEVIATIONS, Estimate, Solution, constrained, solve
from pulses.arrays import Floats
from pulses.errors import InputError
from pulses.spec.rig import Rig

_FEWEST_CYCLES = 0.7
"""With less than this, a cosine's frequency trades off against its size and its damping."""
_FEW_CYCLES, _CLEAR_IF_FEW = 4, 9.0
"""Slow noise easily passes for a few swings, so those must stand out by more standard deviations."""
_ONE_SWING, _MOST_MISFIT = 1.5, 0.07
"""Under so many cycles, the cosine must describe the curve to this share of its height."""
_FASTEST_GROWTH, _MOST_GROWTH = 30.0, 2.0
"""In 1/e times over the sweep: what keeps the search finite, and what noise can explain."""
_NEAR_ZERO = 0.2
"""A signal whose lowest value is within this share of its peak from zero may be a magnitude."""
_DISTINCT = 1.4
"""Two fits whose frequencies differ by over this factor differ by the factor of two that a magnitude brings."""


def fit_nutation(
    x: ArrayLike,
    signal: ArrayLike,
    against: Literal["duration", "amplitude"] = "duration",
    *,
    volts: float | None = None,
    duration_s: float | None = None,
    rig: Rig | None = None,
) -> Fit:
    """Fit a exp(−x / decay) cos(2π f x + φ) + c, or its magnitude if a real signal shows that it is one.

    Args:
        x: A square pulse's duration in s, or its amplitude at the AWG in V, with shape (points,).
        signal: The echo at each, real or complex.
        against: Which of the two `x` is.
        volts: The pulse's amplitude at the AWG, for a sweep of the duration.
        duration_s: The pulse's duration, for a sweep of the amplitude.
        rig: With it, the changes hold drive_per_volt = (Rabi frequency per volt / coupling_hz) × |κ/2 − iδ|. The
            volts are first taken through its amplifier, since that scale is the one of a weak signal.

    Raises:
        InputError: The data show no nutation, or do not fix its frequency.
    """
    if against not in ("duration", "amplitude"):
        raise InputError("against", f"{against!r} is neither duration nor amplitude", value=against)
    by_duration = against == "duration"
    fixed_name, swept_name = ("volts", "duration_s") if by_duration else ("duration_s", "volts")
    fixed, swept = (volts, duration_s) if by_duration else (duration_s, volts)
    if swept is not None:
        raise InputError(swept_name, f"the pulse's {against} is what was swept; give {fixed_name} instead", value=swept)
    if fixed is not None and not fixed > 0:
        raise InputError(fixed_name, "it must be above 0", value=fixed, limit=0)
    axis, measured = checked(x, signal)
    check_size(axis, 9)
    linear = axis if by_duration else linear_volts(rig, axis)
    if np.any(np.diff(linear) < 0):
        raise FitRefused("the rig's amplifier gives less at the end of this sweep than before it; end the sweep sooner")
    y, notes = phased(measured)
    span = float(linear[-1] - linear[0])
    solution, cautions = _solved((linear - linear[0]) / span, y, is_real=not np.iscomplexobj(measured))
    frequency = solution.estimate(lambda p, _: abs(p[0]) / span)
    cautions += constrained("the Rabi frequency", frequency, "sweep over more periods, or average more")
    damping = solution.estimate(lambda p, _: p[1] / span)
    decay = solution.estimate(lambda p, _: span / p[1]) if damping.value > 3 * damping.error else None
    estimates: dict[str, Estimate | None]
    if by_duration:
        per_volt = frequency.times(1 / float(linear_volts(rig, np.array([fixed]))[0])) if fixed else None
        pi = solution.estimate(lambda p, _: span / (2 * abs(p[0])))
        estimates = {"rabi_hz": frequency, "rabi_hz_per_volt": per_volt, "pi_s": pi, "decay_s": decay}
    else:
        per_volt = frequency.times(1 / fixed) if fixed else None
        rabi = per_volt.times(float(np.abs(linear).max())) if per_volt else None
        levels = np.linspace(0, np.abs(axis).max(), 1000)
        pi = solution.estimate(lambda p, _: np.interp(span / (2 * abs(p[0])), linear_volts(rig, levels), levels))
        estimates = {"rabi_hz": rabi, "rabi_hz_per_volt": per_volt, "pi_volts": pi, "decay_volts": decay}
        notes += ("rabi_hz is that at the sweep's largest amplitude.",) if rabi else ()
    if rig and rig.line.amplifier and per_volt:
        notes += ("The volts were taken through the rig's amplifier, so the values per volt hold for a weak signal.",)
    if rig and per_volt:
        estimates["drive_per_volt"] = per_volt.times(abs(rig.resonator.decay) / rig.spins.coupling_hz)
    fit = solution.report(axis, swept_name, estimates).after(*notes).warning(*cautions)
    if per_volt is None:
        return fit.warning(f"The Rabi frequency per volt and the drive scale need the pulse's {fixed_name}.")
    if rig is None:
        return fit
    return fit.changing("line", drive_per_volt=fit.values["drive_per_volt"]).warning(*_cautions(rig))


def _solved(x: Floats, y: Floats, is_real: bool) -> tuple[Solution, tuple[str, ...]]:
    """The fit along x from 0 to 1, and warnings. Its shape begins with the cycles and the 1/e decays over the sweep."""

    def envelope(p: Floats) -> Floats:
        return np.exp(-max(p[1], -_FASTEST_GROWTH) * x)

    def cosine(p: Floats) -> Floats:
        size, angle = envelope(p), math.tau * p[0] * x
        return np.column_stack([size * np.cos(angle), size * np.sin(angle), np.ones_like(x)])

    def magnitude(p: Floats, floor: float = 0.0) -> Floats:
        echo = envelope(p) * np.cos(math.tau * p[0] * x - p[2]) + p[3]
        return np.column_stack([np.hypot(echo, floor), np.ones_like(x)])

    highest = 0.5 / float(np.quantile(np.diff(np.unique(x)), 0.25))
    starts = _starts(x, y, highest)
    plain = solve(cosine, y, starts, 3)
    if not is_real:
        return _accepted(plain, highest), ()
    folded = _folded(magnitude, [plain, *(Solution(cosine, y, np.array(start)) for start in starts)])
    low, high = sorted((float(y.min()), float(y.max())), key=abs)
    if abs(low) >= _NEAR_ZERO * abs(high):
        looks_folded = folded[0].beats(plain) and folded[0].cost < plain.cost / 2
        shifted = "The signal has cusps. If it is a magnitude less a baseline, add that back: the result may be double."
        return _accepted(plain, highest), (shifted,) if looks_folded else ()
    best = _accepted(folded[0] if folded[0].beats(plain) else plain, highest)
    for rival in (plain, *folded) if low * high >= 0 else ():
        if not 1 / _DISTINCT < abs(rival.shape[0] / best.shape[0]) < _DISTINCT and not best.beats(rival):
            raise FitRefused(
                "it never changes sign, so it may be a magnitude, and the noise hides whether its period is one turn "
                "of the spins or half of one; record I and Q, or average more"
            )
    if best is plain:
        return best, ("The signal swings down to zero only. If it is the echo's power, the Rabi frequency is half.",)
    return best, ("The signal is the magnitude of an echo that changes sign, and was fitted as that.",)


def _starts(x: Floats, y: Floats, highest: float) -> list[list[float]]:
    """The cycles and decays of a single swing, and of the two highest peaks of the spectrum for each of six decays."""
    grid = np.linspace(0, 1, len(x) if evenly_spaced(x) else min(max(round(2 * highest), len(x)), 16 * len(x)))
    even, size = np.interp(grid, x, y), next_fast_len(8 * len(grid))
    cycles, starts = rfftfreq(size, grid[1]), [[0.5, 0.0], [1.0, 0.0], [1.0, 3.0]]
    for damping in (0, *np.geomspace(2, max(len(grid) / 8, 4), 5)):
        envelope = np.exp(-damping * grid)
        spectrum = np.abs(rfft((even - np.average(even, weights=envelope)) * envelope, size))
        peaks = find_peaks(np.where(cycles < highest, spectrum, 0))[0]
        starts += [[cycles[peak], damping] for peak in peaks[np.argsort(spectrum[peaks])[-2:]]]
    return starts


def _folded(magnitude: Callable[..., Floats], cosines: list[Solution]) -> list[Solution]:
    """Fits of |damped cosine + level|, best first. Their shape is (cycles, decays, phase, level).

    About a level near zero, the magnitude has twice the cosine's frequency. About a high one it has the same.
    """
    sign = np.sign(cosines[0].signal.mean())  # some detectors give negative volts
    seen = [(*found.shape, math.atan2(sign * found.weights[1], sign * found.weights[0])) for found in cosines]
    halved = [[f / 2, d, phase / 2 + turn, 0.1] for f, d, phase in seen for turn in (0, math.pi)]
    same = [[f, d, phase, level] for f, d, phase in seen for level in (0.3, 0.7)]
    fits = [solve(magnitude, cosines[0].signal, starts, 2) for starts in (halved, same)]
    best, other = sorted(fits, key=attrgetter("cost"))
    # Noise in I and Q rounds the cusps: where there is no echo, the mean magnitude is √(π/2) standard deviations.
    floor = math.sqrt(math.pi / 2 * best.noise.variance) / (abs(best.weights[0]) or 1.0)
    rounded = solve(partial(magnitude, floor=floor), best.signal, [list(best.shape)])
    return [min(best, rounded, key=attrgetter("cost")), other]


def _accepted(solution: Solution, highest: float) -> Solution:
    """The solution, if it is a nutation that the sweep resolves. `highest` is the most cycles that the steps show."""
    turns, damping, noise = abs(solution.shape[0]), solution.shape[1], solution.noise
    seen = turns / max(1.0, damping / 3)  # after three 1/e times, nothing is left to see
    if not solution.stands_out(least=CLEAR_DEVIATIONS if seen > _FEW_CYCLES else _CLEAR_IF_FEW):
        raise FitRefused(
            "no signal: no damped cosine stands out of the scatter round it. Check the kind; average more; or, if the "
            "curve is clean but no plain cosine, measure more points or use the kind rig"
        )
    if seen < _FEWEST_CYCLES:
        raise FitRefused(
            f"it shows only {seen:.2g} of a period before it ends or dies away, which does not constrain the Rabi "
            "frequency; sweep further, or drive harder"
        )
    misfit = math.sqrt(noise.variance * max(1 - 1 / noise.reduced_chi2, 0))
    if seen < _ONE_SWING and misfit > _MOST_MISFIT * np.ptp(solution.curve) and noise.reduced_chi2 > 3:
        raise FitRefused("it shows a single swing that is no cosine; check the kind, or sweep over more periods")
    if turns > 0.9 * highest:
        raise FitRefused("it has about two points to a period, so its frequency may be an alias; use finer steps")
    if damping < -_MOST_GROWTH:
        raise FitRefused("its oscillation grows along the sweep, which no nutation does; check the kind and the axis")
    return solution


def _cautions(rig: Rig) -> list[str]:
    cautions = []
    if rig.spins.coupling_spread != 0:
        cautions.append(
            "drive_per_volt takes the spins to turn at the nominal coupling. With the rig's spread of couplings the "
            "stronger ones weigh more in the echo, so it tends to come out high."
        )
    if abs(rig.resonator.decay.imag) > 0.2 * rig.resonator.decay.real:
        cautions.append("The resonator is detuned, so drive_per_volt holds only for pulses much longer than 2/κ.")
    return cautions
