"""Figures 5 and 6: Hahn echoes at low cooperativity."""

import numpy as np
from numpy.typing import ArrayLike

from pulses.compiler import compile_shot
from pulses.prediction import predict
from pulses.solver import Ensemble, nominal_purcell_rate
from pulses.studies.paper.conditions import GRID, REPETITION_RATE_HZ, SHORT_S, SPREADS, hahn, weak_rig
from pulses.studies.paper.result import Quantity, Result, labelled, stacked
from pulses.studies.paper.sample import cooperativity, polarized_width_hz

_DURATIONS_US = (0.5, *range(1, 21))
PRINTED_MIN_SPINS = {"square": (1, 260), "bump": (15, 100)}
"""A duration in µs, and the spins for an SNR of 1 there."""


def echo_shapes() -> Result:
    """The echo after pulses of 1 µs, with and without a spread of couplings. Time 0 is the middle of its window."""
    curves: list[dict[str, ArrayLike]] = []
    warnings: list[str] = []
    shares, areas = [], []
    for name in ("ideal", "square", "bump", "g-robust"):
        snrs, area = [], []
        for spread in SPREADS:
            found = predict(compile_shot(weak_rig(spread), hahn(name, SHORT_S), GRID), relaxation=False)
            time, field = found.trace.time_s - found.trace.time_s.mean(), found.trace.field
            curves.append({"pulse": name, "coupling_spread": spread, "time_s": time, "x": field.real, "y": field.imag})
            warnings += labelled(f"{name}, spread {spread:g}", found.warnings)
            snrs.append(found.snr / found.ideal_snr)
            area.append(abs(np.trapezoid(field, time)))
        shares.append(Quantity(f"SNR / ideal_snr, {name}", None, *snrs))
        areas.append(area)
    alike = (np.min(areas, axis=0) / np.max(areas, axis=0)).tolist()
    comparisons = [*_sample(), *shares, Quantity("smallest echo area / largest (paper: about)", 1, *alike)]
    return Result(stacked(curves), comparisons, tuple(warnings))


def fewest_spins() -> Result:
    """`min_spins` against the duration of both pulses."""
    durations = np.array(_DURATIONS_US) / 1e6
    curves: list[dict[str, ArrayLike]] = []
    warnings: list[str] = []
    comparisons = []
    for name, (printed_us, printed) in PRINTED_MIN_SPINS.items():
        ours = []
        for spread in SPREADS:
            rig = weak_rig(spread)
            found = [predict(compile_shot(rig, hahn(name, one), GRID), relaxation=False) for one in durations.tolist()]
            figures = {key: [getattr(one, key) for one in found] for key in ("min_spins", "excited_spins", "snr")}
            curves.append({"pulse": name, "coupling_spread": spread, "duration_s": durations, **figures})
            for duration_us, one in zip(_DURATIONS_US, found, strict=True):
                warnings += labelled(f"{name} {duration_us:g} us, spread {spread:g}", one.warnings)
            ours.append(figures["min_spins"][_DURATIONS_US.index(printed_us)])
        comparisons.append(Quantity(f"spins for an SNR of 1, {name} {printed_us} us", printed, *ours))
    return Result(stacked(curves), comparisons, tuple(warnings))


def _sample() -> list[Quantity]:
    rig, rate = weak_rig(), REPETITION_RATE_HZ
    return [
        Quantity("Purcell time (ms)", 100, 1e3 / nominal_purcell_rate(rig)),
        Quantity("effective spins", 940, *(Ensemble.of(weak_rig(s), rate).effective_spins for s in SPREADS)),
        Quantity("polarised width (kHz)", 159.15, polarized_width_hz(rig, rate) / 1e3),
        Quantity("cooperativity", 0.01, cooperativity(rig, rate)),
    ]
