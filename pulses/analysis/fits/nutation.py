"""The Rabi frequency from a nutation, and the drive scale that follows from it."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len, rfft, rfftfreq
from scipy.signal import find_peaks

from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused, check_size, checked, evenly_spaced, phased
from pulses.analysis.fits.separable import Estimate, Solution, constrained, solve
from pulses.arrays import Floats
from pulses.errors import InputError
from pulses.spec.rig import Rig

_FEWEST_CYCLES = 0.7


def fit_nutation(
    x: ArrayLike,
    signal: ArrayLike,
    against: Literal["duration", "amplitude"] = "duration",
    *,
    volts: float | None = None,
    duration_s: float | None = None,
    rig: Rig | None = None,
) -> Fit:
    """Fit a exp(−x / decay) cos(2π f x + φ) + c, where x is a square pulse's duration in s or its amplitude in V.

    A sweep of the duration takes the pulse's `volts`, and one of the amplitude its `duration_s`. With that and `rig`,
    the changes hold drive_per_volt = (Rabi frequency per volt / coupling_hz) × |κ/2 − iδ|.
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
    y, notes = phased(measured)
    span = float(axis[-1] - axis[0])
    solution = _solved((axis - axis[0]) / span, y)
    frequency = solution.estimate(lambda p, _: abs(p[0]) / span)
    warnings = constrained("the Rabi frequency", frequency, "sweep over more periods, or average more")
    damping = solution.estimate(lambda p, _: p[1] / span)
    decay = solution.estimate(lambda p, _: span / p[1]) if damping.value > 3 * damping.error else None
    half_period = Estimate(0.5 / frequency.value, 0.5 * frequency.error / frequency.value**2)
    per_volt = frequency.times(1 / fixed) if fixed else None
    estimates: dict[str, Estimate | None]
    if by_duration:
        estimates = {"rabi_hz": frequency, "rabi_hz_per_volt": per_volt, "pi_s": half_period, "decay_s": decay}
    else:
        rabi = per_volt.times(float(np.abs(axis).max())) if per_volt else None
        estimates = {"rabi_hz": rabi, "rabi_hz_per_volt": per_volt, "pi_volts": half_period, "decay_volts": decay}
        notes += ("rabi_hz is that at the sweep's largest amplitude.",) if rabi else ()
    if rig and per_volt:
        estimates["drive_per_volt"] = per_volt.times(abs(rig.resonator.decay) / rig.spins.coupling_hz)
    fit = solution.report(axis, swept_name, estimates).after(*notes).warning(*warnings)
    if per_volt is None:
        return fit.warning(f"The Rabi frequency per volt and the drive scale need the pulse's {fixed_name}.")
    if rig is None:
        return fit
    return fit.changing("line", drive_per_volt=fit.values["drive_per_volt"]).warning(*_cautions(rig))


def _solved(x: Floats, y: Floats) -> Solution:
    """The shape is the number of cycles and of 1/e decays over the sweep."""

    def basis(p: Floats) -> Floats:
        envelope, angle = np.exp(-max(p[1], -30.0) * x), math.tau * p[0] * x
        return np.column_stack([envelope * np.cos(angle), envelope * np.sin(angle), np.ones_like(x)])

    steps = np.diff(np.unique(x))
    highest = 0.5 / float(np.quantile(steps, 0.25))
    grid = np.linspace(0, 1, len(x) if evenly_spaced(x) else min(max(round(2 * highest), len(x)), 16 * len(x)))
    even, size = np.interp(grid, x, y), next_fast_len(8 * len(grid))
    cycles, starts = rfftfreq(size, grid[1]), [[0.5, 0.0], [1.0, 0.0], [1.0, 3.0]]
    for damping in (0, *np.geomspace(2, max(len(grid) / 8, 4), 5)):
        envelope = np.exp(-damping * grid)
        spectrum = np.abs(rfft((even - np.average(even, weights=envelope)) * envelope, size))
        peaks = find_peaks(np.where(cycles < highest, spectrum, 0))[0]
        starts += [[cycles[peak], damping] for peak in peaks[np.argsort(spectrum[peaks])[-2:]]]
    solution = solve(basis, y, starts, 3)
    turns, damping = abs(solution.shape[0]), solution.shape[1]
    seen = turns / max(1.0, damping / 3)
    # Slow noise easily passes for a swing or two.
    if not solution.stands_out(least=6 if seen > 4 else 9):
        raise FitRefused(
            "no signal: no damped cosine stands out of the scatter round it. Check the kind; average more; or, if the "
            "curve is clean but no plain cosine, measure more points or use the kind rig"
        )
    if seen < _FEWEST_CYCLES:
        raise FitRefused(
            f"it shows only {seen:.2g} of a period before it ends or dies away, which does not constrain the Rabi "
            "frequency; sweep further, or drive harder"
        )
    misfit = math.sqrt(solution.noise.variance * max(1 - 1 / solution.noise.reduced_chi2, 0))
    if seen < 1.5 and misfit > 0.07 * np.ptp(solution.curve) and solution.noise.reduced_chi2 > 3:
        raise FitRefused("it shows a single swing that is no cosine; check the kind, or sweep over more periods")
    if turns > 0.9 * highest:
        raise FitRefused("it has about two points to a period, so its frequency may be an alias; use finer steps")
    if damping < -2:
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
