"""Each step as a physicist would look at it: the data beside the fit, and the numbers that follow."""

import math

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.errors import rounded, si
from pulses.tuneup.calibration import calibration_of
from pulses.tuneup.fit import Observed
from pulses.tuneup.memory import Memory, Taken
from pulses.tuneup.state import Ask, Finding, Plot, Report
from pulses.tuneup.unknowns import PATHS, X

_MOST_POINTS = 400
_SHOWS = {
    "resonator": (X.KAPPA, X.DETUNING, X.FRACTION, X.DELAY),
    "echo": (X.COUNT,),
    "search": (X.KAPPA, X.DETUNING, X.CENTRE),
    "nutation": (X.DRIVE, X.SPREAD, X.COUNT, X.GAIN),
    "decay": (X.T2,),
    "line": (X.CENTRE, X.WIDTH, X.COUNT),
    "recovery": (X.T1, X.COUPLING, X.COUNT),
}
"""The fields that each kind of step is about."""
_AXES = {
    "nutation": ("Asked angle of both pulses (°)", 1.0),
    "decay": ("2τ (s)", 2.0),
    "line": ("Offset of the pulses (Hz)", 1.0),
    "search": ("Offset of the pulses (Hz)", 1.0),
}
"""The label of a scan's axis, and the factor on its values."""
_WORTH_SAYING = 0.02


def report_on(ask: Ask, summary: str, plot: Plot, findings: tuple[Finding, ...] = ()) -> Report:
    """The report of a step that asked for this."""
    return Report(**ask.model_dump(include=set(Report.model_fields)), summary=summary, plot=plot, findings=findings)


def plot_of(x_label: str, y_label: str, x: Floats, measured: Floats, fitted: Floats) -> Plot:
    """A plot of a few hundred points at most. A longer curve is averaged in blocks."""
    starts = np.arange(0, len(x), math.ceil(len(x) / _MOST_POINTS))
    x, measured, fitted = (np.add.reduceat(v, starts) / np.diff(starts, append=len(v)) for v in (x, measured, fitted))
    return Plot(x_label=x_label, y_label=y_label, x=x.tolist(), measured=measured.tolist(), fitted=fitted.tolist())


def reported(memory: Memory, taken: Taken) -> Report:
    """The report of a measurement, from the memory after it."""
    name, is_probe = taken.ask.name, taken.ask.name == "resonator"
    found = memory.has_resonator if is_probe else memory.has_echo
    one = Observed(memory if found else memory.changed(taken=(taken,)), taken)
    fitted = one.fitted(memory.best) if found else np.zeros_like(one.data)
    plot = _plot(one, fitted)
    if not found:
        what, cause = "ring-down" if is_probe else "echo", "Check that the AWG was started."
        if is_probe and memory.best.goes_blind:
            cause = "It may have died away while the receiver was blind, so echoes must show the resonator."
        return report_on(taken.ask, f"No {what} stands out of the noise. {cause}", plot)
    calibration, paths = calibration_of(memory), [PATHS[place] for place in _SHOWS[name]]
    findings = tuple(
        Finding(name=path, value=calibration.values[path], error=calibration.errors[path])
        for path in paths
        if path in calibration.values
    )
    size = np.linalg.norm(fitted) / one.sigma
    summary = f"{_said(name, findings, memory)} The signal stands {size:.0f} times above the noise."
    if (misfit := one.misfit(fitted)) > _WORTH_SAYING:
        summary += f" The fit misses {misfit:.0%} of the signal."
    return report_on(taken.ask, summary.strip(), plot, findings)


def _said(name: str, findings: tuple[Finding, ...], memory: Memory) -> str:
    values, stated = {finding.name: finding.value for finding in findings}, memory.unknowns.base

    def shown(place: X, unit: str, factor: float = 1.0) -> str:
        return si(rounded(values[PATHS[place]] * factor), unit)

    if {PATHS[X.KAPPA], PATHS[X.DETUNING]} <= set(values):
        width = shown(X.KAPPA, "Hz", 1 / math.tau)
        side, sign = ("above", 1) if values[PATHS[X.DETUNING]] >= 0 else ("below", -1)
        return f"The resonator is {width} wide, and lies {shown(X.DETUNING, 'Hz', sign)} {side} the carrier."
    if PATHS[X.DRIVE] in values:
        return (
            f"A volt drives the resonator {values[PATHS[X.DRIVE]] / stated.drive_per_volt:.3g} times as hard as stated."
        )
    if PATHS[X.T2] in values:
        return f"T2 is {shown(X.T2, 's')}."
    if PATHS[X.T1] in values:
        return f"T1 is {shown(X.T1, 's')}, without the Purcell effect."
    if PATHS[X.COUPLING] in values:
        return f"The spins recover by the Purcell effect, which gives a coupling of {shown(X.COUPLING, 'Hz')}."
    if PATHS[X.WIDTH] in values:
        return f"The line is {shown(X.WIDTH, 'Hz')} wide."
    return {"echo": "An echo is found.", "line": "It does not fix the line's width."}.get(
        name, "It fixes no field yet."
    )


def _plot(one: Observed, fitted: Complexes) -> Plot:
    taken, data = one.taken, one.data
    if taken.ask.name == "resonator":
        times_s = taken.edges_s[0, :-1] + taken.bin_s / 2
        shown = slice(0, 1 + max(np.flatnonzero(np.abs(fitted[0]) > 3e-3 * np.abs(fitted).max()), default=len(times_s)))
        return plot_of(
            "Time (s)", "Magnitude (record's unit)", *(v[shown] for v in (times_s, abs(data[0]), abs(fitted[0])))
        )
    if "scan" not in taken.ask.request:
        turn = np.exp(-1j * np.angle(fitted.sum()))
        times_s = taken.edges_s[0, :-1] + taken.bin_s / 2
        return plot_of("Time (s)", "Echo (record's unit)", times_s, (data[0] * turn).real, (fitted[0] * turn).real)
    (label, factor), sizes = _AXES[taken.ask.name], np.linalg.norm(fitted, axis=1)
    shapes = fitted / np.where(sizes > 0, sizes, 1)[:, None]
    if taken.ask.name == "nutation":  # one shape for all points, so that the sign shows
        shapes = np.tile(shapes[np.argmax(sizes[: len(sizes) // 2])], (len(sizes), 1))
    heights = [(shapes.conj() * values).sum(axis=1).real / one.sigma for values in (data, fitted)]
    if not sizes.any():
        heights[0] = np.abs(data.sum(axis=1)) / one.sigma / math.sqrt(data.shape[1])
    return plot_of(label, "Echo over noise", factor * np.array(taken.ask.request["scan"]["values"]), *heights)
