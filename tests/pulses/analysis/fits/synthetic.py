"""Curves with a known truth. Each maker takes a random generator, and gives a fit and what it should find."""

import math

import numpy as np
from scipy.signal import lfilter

from pulses.analysis.fits.nutation import fit_nutation
from pulses.analysis.fits.relaxation import fit_t1, fit_t2
from pulses.analysis.fits.resonator import fit_resonator
from pulses.analysis.fits.ring_down import fit_ring_down
from pulses.analysis.fits.rows import echo_heights

KAPPA, DETUNING = 1.1e6, 30e3


def noise(rng, shape, size, memory=0.0):
    """Complex, of that standard deviation per quadrature. `memory` is the correlation between neighbours."""
    white = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return size * math.sqrt(1 - memory**2) * lfilter([1], [1, -memory], white)


def received(rng, signal, size, memory=0.0):
    """After a receiver of unknown gain, phase and offset."""
    gain = 10 ** rng.uniform(-6, 6) * np.exp(1j * rng.uniform(0, math.tau))
    return gain * (signal + noise(rng, signal.shape, size, memory) + 0.05 - 0.03j)


def scattering(f, geometry, f0=7.3e9, width=2e5, coupling=0.6, delay=40e-9, tilt=0.0):
    response = coupling / (1 + 2j * (f - f0) / width)
    bare = {"reflection": 1 - 2 * (1 + 1j * tilt) * response, "notch": 1 - (1 + 1j * tilt) * response}
    return np.exp(-1j * math.tau * f * delay) * bare.get(geometry, response)


def reflected(drive, step=20e-9, coupling=1.0, detuning=DETUNING):
    """What leaves the port for a drive that is held over each sample: the resonator's field less the drive."""
    rate = KAPPA / 2 - 1j * math.tau * detuning
    kept = np.exp(-rate * step)
    return coupling * KAPPA * lfilter([0, (1 - kept) / rate], [1, -kept], drive) - drive


def square(t, start, duration):
    return ((t >= start) & (t < start + duration)).astype(complex)


def echo_train(t, t2, spacing=20e-6, count=30, width=1e-6):
    centres = spacing * np.arange(1, count + 1)
    return np.exp(-centres / t2) @ np.exp(-0.5 * ((t - centres[:, None]) / width) ** 2)


def sweep(rng, geometry="reflection", steepest=0.0):
    """The background changes over the sweep by up to `steepest`, so that some slopes are hard to tell from none."""
    f = np.linspace(7.299e9, 7.301e9, 201)
    slope = steepest * rng.uniform() * np.exp(1j * rng.uniform(0, math.tau)) * np.linspace(-0.5, 0.5, 201)
    s = scattering(f, geometry) + slope * scattering(f, "notch", coupling=0)
    level = {"through_level": 1.0} if geometry == "transmission" else {}
    fit = fit_resonator(f, s + noise(rng, 201, 0.02), geometry, **level)
    return fit, {"frequency_hz": 7.3e9, "kappa_per_s": math.tau * 2e5, "coupling_fraction": 0.6}


def ring_down(rng, memory=0.0):
    t = np.arange(750) * 40e-9
    record = received(rng, reflected(square(t, 1e-6, 4e-6), 40e-9), 0.02, memory)
    return fit_ring_down(t, record), {"kappa_per_s": KAPPA, "detuning_hz": DETUNING}


def decay(rng, points=100, memory=0.0):
    tau = np.linspace(0.1e-3, 4e-3, points)
    return fit_t2(tau, received(rng, np.exp(-2 * tau / 1.7e-3), 0.015, memory), "tau"), {"t2_s": 1.7e-3}


def stretched_decay(rng):
    t = np.linspace(0.1e-3, 6e-3, 100)
    fit = fit_t2(t, received(rng, np.exp(-((t / 1.7e-3) ** 1.8)), 0.02), "two_tau", stretched=True)
    return fit, {"t2_s": 1.7e-3, "exponent": 1.8}


def train(rng):
    t = np.arange(3100) * 0.2e-6
    return fit_t2(t, received(rng, echo_train(t, 200e-6), 0.02), "two_tau"), {"t2_s": 200e-6}


def transients(rng):
    tau, t = np.linspace(1e-6, 40e-6, 30), np.linspace(-1, 1, 200)
    rows = np.exp(-2 * tau / 20e-6)[:, None] * np.exp(-((t / 0.15) ** 2) + 4j * t) + 5 * (np.abs(t + 0.8) < 0.02)
    return fit_t2(tau, echo_heights(received(rng, rows, 0.08))[0], "tau"), {"t2_s": 20e-6}


def recovery(rng, uneven=False):
    t = np.geomspace(1e-3, 20, 120)
    signal = 1 - 1.9 * np.exp(-t / 3)
    if uneven:
        signal = signal + rng.normal(size=len(t)) * 0.05 * (1 - np.exp(-t / 3))
    return fit_t1(t, received(rng, signal, 0.01)), {"t1_s": 3.0}


def nutation(rng, detected=None):
    t = np.linspace(0.1e-6, 10e-6, 100)
    signal = np.exp(-t / 4e-6) * np.cos(math.tau * 0.5e6 * t)
    record = detected(signal + noise(rng, 100, 0.04)) if detected else received(rng, signal, 0.08)
    return fit_nutation(t, record), {"rabi_hz": 0.5e6}


CASES = {
    "reflection": sweep,
    "notch": lambda rng: sweep(rng, "notch"),
    "transmission": lambda rng: sweep(rng, "transmission"),
    "reflection, sloping": lambda rng: sweep(rng, "reflection", 0.2),
    "transmission, sloping": lambda rng: sweep(rng, "transmission", 0.2),
    "ring-down": ring_down,
    "ring-down, band-limited": lambda rng: ring_down(rng, 0.8),
    "decay": decay,
    "decay, 8 points": lambda rng: decay(rng, 8),
    "decay, band-limited": lambda rng: decay(rng, 400, 0.8),
    "decay, stretched": stretched_decay,
    "train": train,
    "transients": transients,
    "recovery": recovery,
    "recovery, uneven noise": lambda rng: recovery(rng, True),
    "nutation": nutation,
    "nutation, magnitude": lambda rng: nutation(rng, np.abs),
}


def misses(case):
    """By how many of its own standard deviations each value misses the truth, with shape (runs, values)."""
    rng = np.random.default_rng(0)
    runs = 150 if case.startswith(("reflection", "notch", "transmission", "ring-down", "nutation, m")) else 500
    results = (CASES[case](rng) for _ in range(runs))
    return np.array([[(fit.values[k] - v) / fit.errors[k] for k, v in truth.items()] for fit, truth in results])


if __name__ == "__main__":
    for name in CASES:
        z = np.abs(misses(name))
        print(f"{name:26} {len(z)} fits  within 1: {np.mean(z < 1):.1%}  within 2: {np.mean(z < 2):.1%}")
