"""A resonator's frequency, loss and coupling from a frequency sweep."""

import math
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused, check_size, checked, evenly_spaced
from pulses.analysis.fits.separable import Estimate, Solution, bounded_exp, constrained, solve
from pulses.arrays import Complexes, Floats, Samples
from pulses.errors import InputError, si

Geometry = Literal["reflection", "notch", "transmission"]

_MISMATCH_ALLOWANCE = 0.02
"""By how much stray reflections may lift a coupling fraction above 1."""


def fit_resonator(
    frequency_hz: ArrayLike,
    signal: ArrayLike,
    geometry: Geometry | None = None,
    *,
    through_level: float | None = None,
) -> Fit:
    """Fit S(f) = exp(−2πi f delay) [a + b / (1 + 2i (f − f0) / linewidth)] to complex, linear S, with a and b complex.

    The geometry only turns a and b into the share of κ that is due to the ports: −Re(b/a) / 2 in reflection, −Re(b/a)
    for a notch, and |b| / `through_level` in transmission between equal ports. Without it, that share is None.
    """
    if geometry not in (None, *get_args(Geometry)):
        raise InputError("geometry", f"{geometry!r} is not reflection, notch or transmission", value=geometry)
    if through_level is not None and not (geometry == "transmission" and through_level > 0):
        raise InputError("through_level", "it must be above 0, and goes with transmission only", value=through_level)
    f, measured = checked(frequency_hz, signal)
    check_size(f, 10)
    if not np.iscomplexobj(measured):
        raise FitRefused("it has no phase, and the fit needs complex S; read the file with both of its columns")
    middle, span = float(f[0] + f[-1]) / 2, float(f[-1] - f[0])
    x = (f - middle) / span
    solution, sense = _best(x, measured, geometry)

    def line(p: Floats) -> Complexes:
        return np.column_stack([np.exp(-1j * p[0] * x)])

    if not solution.stands_out(solve(line, measured, [[_strongest_turn(x, measured)], [solution.shape[0]]]).curve):
        raise FitRefused("no resonance stands out of the noise and the background; sweep across one, or average more")
    frequency = solution.estimate(lambda p, _: p[1] * span)
    frequency = Estimate(middle + frequency.value, frequency.error)
    width = solution.estimate(lambda p, _: bounded_exp(p[2]) * span)
    _check_sweep(f, frequency.value, width.value)
    warnings = constrained("linewidth_hz", width, "sweep over several linewidths, or average more")
    quality = solution.estimate(lambda p, _: (middle / span + p[1]) / bounded_exp(p[2]))

    def share(_: Floats, weights: Any) -> float:
        if through_level:
            return float(abs(weights[0])) / through_level
        return -float((weights[0] / weights[1]).real) / (2 if geometry == "reflection" else 1)

    coupling = solution.estimate(share) if through_level or geometry in ("reflection", "notch") else None
    internal = None
    if coupling:
        _check_coupling(coupling, geometry)
        warnings += constrained("coupling_fraction", coupling, "sweep further to both sides of the resonance")
        if 1 - coupling.value > 3 * coupling.error:
            internal = solution.estimate(lambda p, w: (middle / span + p[1]) / bounded_exp(p[2]) / (1 - share(p, w)))
    estimates = {
        "frequency_hz": frequency,
        "kappa_per_s": width.times(math.tau),
        "coupling_fraction": coupling,
        "linewidth_hz": width,
        "quality_factor": quality,
        "internal_quality_factor": internal,
        "delay_s": solution.estimate(lambda p, _: sense * p[0] / (math.tau * span)),
    }
    fit = solution.report(f, "frequency_hz", estimates).warning(*warnings)
    if sense < 0:
        fit = fit.warning(
            "The phase runs against a network analyser's convention, as if I and Q were swapped, so the complex "
            "conjugate of the model was fitted."
        )
    fit = fit.changing("resonator", frequency_hz=frequency.value, kappa_per_s=math.tau * width.value)
    return _with_coupling(fit, coupling, geometry)


def _best(x: Floats, signal: Samples, geometry: Geometry | None) -> tuple[Solution, int]:
    """The shape is (phase of the delay over the sweep, centre, log width). The sense is −1 for a conjugated signal."""

    def fitted(sense: int, columns: int, starts: list[list[float]], polish: int) -> Solution:
        def basis(p: Floats) -> Complexes:
            line = np.exp(-1j * p[0] * x)
            return np.column_stack([line / (1 + 2j * sense * (x - p[1]) / bounded_exp(p[2])), line][:columns])

        return solve(basis, signal, starts, polish)

    usual, mirrored = _starts(x, signal), [[-a, b, c] for a, b, c in _starts(x, signal.conj())]
    full, sense = fitted(1, 2, usual, 3), 1
    other = fitted(-1, 2, mirrored, 2)
    if full.cost - other.cost > 25 * other.noise.variance:
        full, sense = other, -1
    if geometry in ("reflection", "notch"):
        return full, sense
    # Around a bare peak, a little leakage and a little delay look the same. Leakage is kept only where it shows.
    bare = fitted(sense, 1, [list(full.shape), *(usual if sense > 0 else mirrored)], 2)
    return full if bare.cost - full.cost > 9 * full.noise.variance else bare, sense


def _even(x: Floats, signal: Samples) -> tuple[Floats, Samples]:
    grid = np.linspace(-0.5, 0.5, len(x) if evenly_spaced(x) else max(len(x), 4096))
    return grid, np.interp(grid, x, signal)


def _strongest_turn(x: Floats, signal: Samples) -> float:
    """The phase over the sweep of the pure delay that matches best."""
    grid, even = _even(x, signal)
    size = next_fast_len(16 * len(grid))
    return -math.tau * float(fftfreq(size, grid[1] - grid[0])[np.argmax(np.abs(fft(even, size)))])


def _starts(x: Floats, signal: Samples) -> list[list[float]]:
    """For each of several delays, the centre and width of the Lorentzian that explains most of the signal."""
    strongest = _strongest_turn(x, signal)
    grid, even = _even(x, signal * np.exp(1j * strongest * x))
    if (block := len(grid) // 4096) > 1:
        grid, even = (a[: len(a) // block * block].reshape(-1, block).mean(axis=1) for a in (grid, even))
    count, step = len(grid), grid[1] - grid[0]
    size = next_fast_len(2 * count)
    widths = np.geomspace(step, 2, round(math.log2(2 / step)) + 1)
    shapes = 1 / (1 + 2j * fftfreq(size, 1 / (size * step)) / widths[:, None])
    filters, flat = fft(shapes).conj(), fft(np.ones(count), size)
    norms = ifft(flat * fft(np.abs(shapes) ** 2).conj()).real - np.abs(ifft(flat * filters)) ** 2 / count
    starts = []
    # The resonance's own phase, up to a full turn, pulls the strongest delay away from the cable's.
    for extra in (0, -0.15, 0.15, -0.4, 0.4, -0.8, 0.8, -1.5, 1.5, -2.5, 2.5, -4, 4, -6, 6, -8):
        turned = even * np.exp(1j * extra * grid)
        explained = np.abs(ifft(fft(turned - turned.mean(), size) * filters)[:, :count]) ** 2 / norms[:, :count]
        row, column = np.unravel_index(np.argmax(explained), explained.shape)
        starts.append([strongest + extra, float(grid[column]), math.log(widths[row])])
    return starts


def _check_sweep(f: Floats, frequency: float, width: float) -> None:
    found = f"the fit puts the resonance at {si(frequency, 'Hz')} with a width of {si(width, 'Hz')}"
    if not f[0] < frequency < f[-1]:
        raise FitRefused(f"{found}, outside the sweep; centre the sweep on it")
    if width > 2 * (f[-1] - f[0]):
        raise FitRefused(f"{found}, over twice the sweep's; sweep over several linewidths")
    if np.count_nonzero(np.abs(f - frequency) < width) < 3:
        raise FitRefused(f"{found}, which the sweep's steps do not resolve; sweep in finer steps")
    if frequency < width:
        raise FitRefused(f"{found}, which is a Q below 1; the axis must hold the frequency itself, not an offset")


def _check_coupling(coupling: Estimate, geometry: Geometry | None) -> None:
    found = f"as {geometry}, the coupling fraction is {coupling.value:.4g} ± {coupling.error:.2g}"
    if coupling.value <= 0:
        raise FitRefused(f"{found}, which is not above 0; a peak needs the geometry transmission")
    if coupling.value > 1 + max(3 * coupling.error, _MISMATCH_ALLOWANCE):
        suspect = "through_level" if geometry == "transmission" else "the geometry"
        raise FitRefused(
            f"{found}, so the internal loss would be negative; check {suspect}, or leave it out to fit κ alone",
            value=coupling.value,
            limit=1,
        )


def _with_coupling(fit: Fit, coupling: Estimate | None, geometry: Geometry | None) -> Fit:
    if coupling is None:
        needed = "through_level, the |S21| with a cable in place of the resonator" if geometry else "geometry"
        return fit.warning(f"The coupling fraction is not known without {needed}.")
    if coupling.value > 1:
        fit = fit.warning("The coupling fraction is above 1 by less than can be resolved; the rig's changes take 1.")
    if geometry == "reflection":
        return fit.changing("resonator", coupling_fraction=min(coupling.value, 1.0))
    return fit.changing("resonator", coupling_fraction=min(coupling.value, 1.0) / 2).warning(
        "The coupling fraction counts both ports, taken as equal. The rig's counts the measured one, so it is half."
    )
