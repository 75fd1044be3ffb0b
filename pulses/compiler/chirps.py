"""Frequency-swept fields, and the echo that a pair of them makes. Here x = 2u − 1 runs from −1 to 1 over a pulse."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.errors import rounded, si
from pulses.program.grid import whole_samples
from pulses.spec.pulse import AnyPulse, Chirp, WurstPulse, adiabaticity_of, duration_of

USUAL_PRODUCT, _LEAST_PRODUCT = 50, 20
"""Of |sweep| and duration. With the first, a flip is within 1 % of Landau and Zener's over the central half of a WURST.
With the second, it is within 1.5 % at the centre."""
_FLAT_BAND = np.linspace(-0.9, 0.9, 19)
"""The part of a sweep, from −1 to 1, whose spins make the echo. The field fades at either end."""
_INSTANTS = np.linspace(0, 1, 1025)
"""Values of u between which a sweep is taken to be linear when it is inverted."""
_SPREAD_CYCLES = 2
"""In 1 / |sweep|. An echo that is spread over less is hardly longer than a refocused one."""


def chirp_field(pulse: Chirp, u: Floats) -> Complexes:
    """g0 T E(u) of a chirp that has its duration and its strength. Its phase is 0 at its centre."""
    x, product = 2 * u - 1, pulse.sweep_hz * duration_of(pulse)
    if isinstance(pulse, WurstPulse):
        envelope, swept, slope = 1 - np.abs(np.sin(np.pi / 2 * x)) ** pulse.order, x**2 / 2, 1.0
    else:
        beta, cosh, pedestal = pulse.beta, np.cosh(pulse.beta * x), 1 / math.cosh(pulse.beta)
        envelope, slope = (1 / cosh - pedestal) / (1 - pedestal), beta / math.tanh(beta)
        swept = np.log(cosh) / (beta * math.tanh(beta))
    height = model.passage_nutation(adiabaticity_of(pulse) or 0.0, math.tau * product * slope)
    return np.asarray(height * envelope * np.exp(0.5j * np.pi * product * swept), complex)


def swept_hz(pulse: AnyPulse, u: Floats) -> Floats:
    """The frequency at each u, counted from the pulse's own `offset_hz`. It is 0 unless the pulse is a chirp."""
    if not isinstance(pulse, Chirp):
        return np.zeros(1)
    x = 2 * u - 1
    share = x if isinstance(pulse, WurstPulse) else np.tanh(pulse.beta * x) / math.tanh(pulse.beta)
    return np.asarray(pulse.sweep_hz / 2 * share, float)


def band_hz(pulse: AnyPulse) -> tuple[float, float]:
    """The lowest and the highest frequency that a pulse is tuned to, minus the carrier."""
    half = abs(pulse.sweep_hz) / 2 if isinstance(pulse, Chirp) else 0.0
    return pulse.offset_hz - half, pulse.offset_hz + half


def reach_hz(pulse: AnyPulse) -> float:
    """The furthest from the carrier that a pulse is tuned to."""
    return max(map(abs, band_hz(pulse)))


def response_s(pulse: AnyPulse) -> float:
    """About 1 / (the band that a pulse excites): its duration, or less for a chirp."""
    return min(duration_of(pulse), 1 / abs(pulse.sweep_hz)) if isinstance(pulse, Chirp) else duration_of(pulse)


def echo_spread_s(excite: AnyPulse, *later: AnyPulse) -> float:
    """How long a stretch, centred on the usual echo, holds the echoes of all spins. It is 0 without chirps.

    A chirp turns each spin as it passes it. One that is excited at t₁, and turned at t₂ and t₃ by the two `later`
    pulses, has its echo at t₂ + t₃ − t₁. A refocusing pulse stands for both.
    """
    bands = [band_hz(pulse) for pulse in (excite, *later) if isinstance(pulse, Chirp)]
    low, high = max((low for low, _ in bands), default=0.0), min((high for _, high in bands), default=0.0)
    if low >= high:
        return 0.0
    spins_hz = (low + high) / 2 + (high - low) / 2 * _FLAT_BAND
    return 2 * float(np.abs(sum(_passed_s(pulse, spins_hz) for pulse in later) - _passed_s(excite, spins_hz)).max())


def matched_durations(pulses: Sequence[AnyPulse], fixed: Sequence[bool], rate: float) -> list[float]:
    """Durations at which all spins echo at once: the first chirp takes as long for each hertz as the others together.

    Args:
        pulses: As for `echo_spread_s`, with their durations. Only chirps of one shape and direction can be matched.
        fixed: For each, whether the user gave that duration. Otherwise it is the shortest, and may grow.
        rate: The sample rate in Hz.
    """
    durations, chirps = [duration_of(pulse) for pulse in pulses], [p for p in pulses if isinstance(p, Chirp)]
    if len(chirps) < len(pulses) or len({(chirp.shape, chirp.sweep_hz > 0) for chirp in chirps}) != 1:
        return durations
    shares, later = [chirps[0].sweep_hz / chirp.sweep_hz for chirp in chirps], range(1, len(chirps))
    free = [k for k in later if not fixed[k]]
    spare_s = max(0.0, durations[0] - sum(shares[k] * durations[k] for k in later))
    for k in free:
        durations[k] += whole_samples(spare_s / len(free) / shares[k] * rate) / rate
    if not fixed[0]:
        durations[0] = max(durations[0], sum(shares[k] * durations[k] for k in later))
    return durations


def chirp_warnings(pulse: AnyPulse, field: str) -> Iterator[str]:
    """Warn of a chirp that is too short to be a passage."""
    if isinstance(pulse, Chirp) and (product := abs(pulse.sweep_hz) * duration_of(pulse)) < _LEAST_PRODUCT - 1e-9:
        yield (
            f"{field} is too short for its sweep to set its angle: |sweep_hz| × duration_s is {product:.3g}, and the "
            f"Landau-Zener formula needs {_LEAST_PRODUCT}. The prediction holds what it really does. Lengthen it to "
            f"{si(_LEAST_PRODUCT / abs(pulse.sweep_hz), 's')}, or widen the sweep."
        )


def spread_warnings(*pulses: AnyPulse) -> Iterator[str]:
    """Warn of chirps that do not bring all spins to one echo. The pulses are those of `echo_spread_s`."""
    sweeps_hz = [abs(pulse.sweep_hz) for pulse in pulses if isinstance(pulse, Chirp)]
    if (spread_s := echo_spread_s(*pulses)) * min(sweeps_hz, default=0.0) > _SPREAD_CYCLES:
        yield (
            f"The sweep does not refocus: spins across it have their echoes up to {si(rounded(spread_s), 's')} "
            "apart. For one sharp echo, give all its pulses the same shape, sweep_hz and offset_hz, and make excite "
            "twice as long as each later one."
        )


def _passed_s(pulse: AnyPulse, spins_hz: Floats) -> Floats:
    """When the pulse turns spins at these offsets from the carrier, counted from its centre."""
    if not isinstance(pulse, Chirp):
        return np.zeros(len(spins_hz))
    shares = (spins_hz - pulse.offset_hz) / pulse.sweep_hz
    return (np.interp(shares, swept_hz(pulse, _INSTANTS) / pulse.sweep_hz, _INSTANTS) - 0.5) * duration_of(pulse)
