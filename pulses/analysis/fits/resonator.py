"""A resonator's frequency, loss and coupling from a frequency sweep."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander
from numpy.typing import ArrayLike
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from pulses.analysis.fits.modelled import absorption_warning
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused, check_size, checked, evenly_spaced
from pulses.analysis.fits.separable import Estimate, Solution, bounded_exp, constrained, solve
from pulses.arrays import Complexes, Floats, Samples, binned
from pulses.errors import InputError, si
from pulses.model import complex_decay, response
from pulses.spec.rig import Rig

Geometry = Literal["reflection", "notch", "transmission"]
Port = Literal["measured", "input"]

_MISMATCH_ALLOWANCE = 0.02
"""By how much stray reflections may lift a coupling fraction above 1."""
_SHAPES = {2: "slopes", 3: "slopes and bends"}
"""What a background of so many terms does. More terms would begin to hide a second resonance."""
_MIRRORED_CHANCE = 1e-6
"""How often noise may make a sweep look conjugated."""
_POLISHED = 3
"""How many starts are refined for a flat background. The other backgrounds can start from that result."""
_MOST_SEARCHED = 4096
"""The search for starts averages a longer sweep down to about so many points."""
_EXTRA_TURNS = (0, -0.15, 0.15, -0.4, 0.4, -0.8, 0.8, -1.5, 1.5, -2.5, 2.5, -4, 4, -6, 6, -8)
"""In radians over the sweep. The resonance's own phase, up to a full turn, pulls the best delay from the cable's."""


class _Model(NamedTuple):
    """A fit of the sweep along x, which runs from −1/2 to 1/2.

    Its shape is (the delay's phase over the sweep, centre, log width). Its weights are b and then the background's.
    """

    solution: Solution
    sense: int
    """−1 for a conjugated signal, and otherwise 1."""
    terms: int
    """Of the background's polynomial: 0 for a bare peak, 1 for a flat background, and so on."""


def fit_resonator(
    frequency_hz: ArrayLike,
    signal: ArrayLike,
    geometry: Geometry | None = None,
    *,
    through_level: float | None = None,
    port: Port | None = None,
    rig: Rig | None = None,
) -> Fit:
    """Fit S(f) = exp(−2πi f delay) [a(f) + b / (1 + 2i (f − f0) / linewidth)], with a and b complex.

    The background a(f) is a constant, unless the data show that it slopes or bends.

    Args:
        frequency_hz: The frequencies, with shape (points,).
        signal: Complex, linear S at each, on any scale.
        geometry: It turns a and b into the ports' share of κ: −Re(b/a) / 2 in reflection, −Re(b/a) for a notch, and
            |b| / `through_level` in transmission. Without it, that share is None.
        through_level: The |S21| with a cable in place of the resonator.
        port: At which port a reflection was measured, if the rig has two.
        rig: The rig that the changes are for.

    Raises:
        InputError: The sweep shows no resonance, does not resolve it, or gives a coupling that cannot be.
    """
    _check_settings(geometry, through_level, port, rig)
    f, measured = checked(frequency_hz, signal)
    check_size(f, 10)
    if not np.iscomplexobj(measured):
        raise FitRefused("it has no phase, and the fit needs complex S; read the file with both of its columns")
    middle, span = float(f[0] + f[-1]) / 2, float(f[-1] - f[0])
    solution, sense, terms = _best((f - middle) / span, measured, geometry)
    offset = solution.estimate(lambda p, _: p[1] * span)
    frequency = Estimate(middle + offset.value, offset.error)
    width = solution.estimate(lambda p, _: bounded_exp(p[2]) * span)
    _check_sweep(f, frequency.value, width.value)
    warnings = constrained("linewidth_hz", width, "sweep over several linewidths, or average more")

    def quality(p: Floats, _: Any) -> float:
        return float(middle / span + p[1]) / bounded_exp(p[2])

    def share(p: Floats, weights: Any) -> float:
        if through_level:
            return float(abs(weights[0])) / through_level
        return -float((weights[0] / polyval(p[1], weights[1:])).real) / (2 if geometry == "reflection" else 1)

    coupling = solution.estimate(share) if through_level or geometry in ("reflection", "notch") else None
    internal = None
    if coupling:
        _check_coupling(coupling, geometry)
        warnings += constrained("coupling_fraction", coupling, "sweep further to both sides of the resonance")
        if 1 - coupling.value > 3 * coupling.error:
            internal = solution.estimate(lambda p, w: quality(p, w) / (1 - share(p, w)))
    kappa = width.times(math.tau)
    estimates = {
        "frequency_hz": frequency,
        "kappa_per_s": kappa,
        "coupling_fraction": coupling,
        "linewidth_hz": width,
        "quality_factor": solution.estimate(quality),
        "internal_quality_factor": internal,
        "delay_s": solution.estimate(lambda p, _: sense * p[0] / (math.tau * span)),
    }
    fit = solution.report(f, "frequency_hz", estimates).warning(*warnings, *absorption_warning(rig, kappa))
    if terms in _SHAPES:
        fit = fit.after(f"The background {_SHAPES[terms]} across the sweep, so that was fitted too.")
    if sense < 0:
        fit = fit.warning(
            "The phase runs against a network analyser's convention, as if I and Q were swapped, so the complex "
            "conjugate of the model was fitted."
        )
    fit = fit.changing("resonator", frequency_hz=frequency.value, kappa_per_s=kappa.value)
    if rig and abs(moved := frequency.value - rig.resonator.frequency_hz) > width.value / 10:
        line = ", and its line stays at spins.field_mt. Give the field that you now use" if rig.spins.field_mt else ""
        fit = fit.warning(
            f"A sweep does not show the carrier, so the rig's carrier follows the resonator by {si(moved, 'Hz')}"
            f"{line}. If your source has not moved, give detuning_hz."
        )
    if coupling is None:
        needed = "through_level, the |S21| with a cable in place of the resonator" if geometry else "geometry"
        return fit.warning(f"The coupling fraction is not known without {needed}.")
    if coupling.value > 1:
        fit = fit.warning("The coupling fraction is above 1 by less than can be resolved; the rig's changes take 1.")
    return _with_ports(fit, min(coupling.value, 1.0), geometry, port, rig)


def _best(x: Floats, signal: Samples, geometry: Geometry | None) -> _Model:
    """The model that the data call for, among backgrounds of each shape and both senses of the phase.

    Raises:
        FitRefused: The background alone describes the sweep as well.
    """

    def delayed(turn: float, terms: int) -> Complexes:
        return np.asarray(np.exp(-1j * turn * x)[:, None] * polyvander(x, max(terms - 1, 0)))

    def fitted(sense: int, terms: int, starts: list[list[float]]) -> _Model:
        def basis(p: Floats) -> Complexes:
            width, background = bounded_exp(p[2]), delayed(p[0], terms)
            peak = width / 2 * response(complex_decay(width, 0.0), sense * (x - p[1]))
            return np.column_stack([background[:, 0] * peak, background[:, :terms]])

        return _Model(solve(basis, signal, starts, _POLISHED if terms == 1 else 1), sense, terms)

    def ladder(sense: int) -> Iterator[_Model]:
        starts = [[sense * turn, *rest] for turn, *rest in _starts(x, signal if sense > 0 else signal.conj())]
        for terms in (1, *_SHAPES, *([] if geometry in ("reflection", "notch") else [0])):
            yield (found := fitted(sense, terms, starts))
            starts.append(list(found.solution.shape))

    mirrored = ladder(-1)
    models = [*ladder(1), next(mirrored)]
    best = _simplest(models)
    if best.sense < 0 or best.terms > 1 or best.solution.noise.has_structure:
        best = _simplest([*models, *mirrored])
    # A weak slope alone would pass for the middle of a wide resonance.
    turns, terms = [[_strongest_turn(x, signal)], [best.solution.shape[0]]], max(best.terms, min(_SHAPES))
    if not best.solution.stands_out(solve(lambda p: delayed(p[0], terms), signal, turns).curve):
        raise FitRefused("no resonance stands out of the noise and the background; sweep across one, or average more")
    return best


def _simplest(models: list[_Model]) -> _Model:
    """The model with the fewest terms that no other beats by more than chance."""
    best, *others = sorted(models, key=lambda model: (model.terms, -model.sense))
    for other in others:
        if other.solution.beats(best.solution, *([_MIRRORED_CHANCE] if other.sense < best.sense else [])):
            best = other
    return best


def _even(x: Floats, signal: Samples) -> tuple[Floats, Samples]:
    grid = np.linspace(-0.5, 0.5, len(x) if evenly_spaced(x) else max(len(x), _MOST_SEARCHED))
    return grid, np.interp(grid, x, signal)


def _strongest_turn(x: Floats, signal: Samples) -> float:
    """The phase over the sweep of the pure delay that matches best."""
    grid, even = _even(x, signal)
    size = next_fast_len(16 * len(grid))
    return -math.tau * float(fftfreq(size, grid[1] - grid[0])[np.argmax(np.abs(fft(even, size)))])


def _starts(x: Floats, signal: Samples) -> list[list[float]]:
    """For each of several delays, the centre and log width of the Lorentzian that explains most of the signal.

    A background that slopes can outweigh a weak resonance, so the best delay is also tried with a parabola taken off.
    """
    strongest = _strongest_turn(x, signal)
    grid, even = _even(x, signal * np.exp(1j * strongest * x))
    if (block := len(grid) // _MOST_SEARCHED) > 1:
        grid, even = binned(grid, block), binned(even, block)
    count, step = len(grid), grid[1] - grid[0]
    size = next_fast_len(2 * count)
    widths = np.geomspace(step, 2, round(math.log2(2 / step)) + 1)
    shapes = 1 / (1 + 2j * fftfreq(size, 1 / (size * step)) / widths[:, None])
    filters, flat = fft(shapes).conj(), fft(np.ones(count), size)
    norms = ifft(flat * fft(np.abs(shapes) ** 2).conj()).real - np.abs(ifft(flat * filters)) ** 2 / count
    starts = []
    for extra, degree in [*((extra, 0) for extra in _EXTRA_TURNS), (0, max(_SHAPES) - 1)]:
        turned = even * np.exp(1j * extra * grid)
        feature = turned - np.polyval(np.polyfit(grid, turned, degree), grid)
        explained = np.abs(ifft(fft(feature, size) * filters)[:, :count]) ** 2 / norms[:, :count]
        row, column = np.unravel_index(np.argmax(explained), explained.shape)
        starts.append([strongest + extra, float(grid[column]), math.log(widths[row])])
    return starts


def _check_settings(geometry: Geometry | None, through_level: float | None, port: Port | None, rig: Rig | None) -> None:
    if geometry not in (None, *get_args(Geometry)):
        raise InputError("geometry", f"{geometry!r} is not reflection, notch or transmission", value=geometry)
    if through_level is not None and not (geometry == "transmission" and through_level > 0):
        raise InputError("through_level", "it must be above 0, and goes with transmission only", value=through_level)
    if port is not None and not (geometry == "reflection" and port in get_args(Port)):
        raise InputError("port", "it must be measured or input, and goes with reflection only", value=port)
    if port is None and geometry == "reflection" and rig and rig.resonator.has_two_ports:
        raise InputError("port", "the rig has two ports; say whether this is the reflection at measured or at input")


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


def _with_ports(fit: Fit, share: float, geometry: Geometry | None, port: Port | None, rig: Rig | None) -> Fit:
    """The fit with the changes to the rig's two fractions, each of which counts one port."""
    measured, second = (rig.resonator.coupling_fraction, rig.resonator.input_fraction) if rig else (1.0, None)
    if geometry == "notch":  # the drive passes on to the receiver, as it does from a single port
        fit = fit.changing("resonator", input_fraction=None) if second else fit
        return fit.changing("resonator", coupling_fraction=share / 2).warning(
            "The coupling fraction counts both directions of the line. The rig's counts the measured one: half of it."
        )
    if geometry == "transmission":  # share = 2 √(κ_in κ_c) / κ
        ratio = second / measured if second else 1.0
        measured = share / (2 * math.sqrt(ratio))
        changes = {"coupling_fraction": measured, "input_fraction": ratio * measured}
        fit = fit.warning(
            "Transmission fixes only the product of the two ports' shares. The changes take them "
            f"{'in the ratio that the rig has' if second else 'as equal'}; a reflection at each port gives each."
        )
    else:
        changes = {"input_fraction" if port == "input" else "coupling_fraction": share}
    both = {"coupling_fraction": measured, "input_fraction": second or 0.0} | changes
    if (total := sum(both.values())) > 1:
        return fit.warning(
            f"With {' and '.join(f'{name} = {value:.3g}' for name, value in both.items())} the ports would take "
            f"{total:.3g} times the whole loss, so the changes leave both as they are. Correct the other port in rig."
        )
    return fit.changing("resonator", **changes)
