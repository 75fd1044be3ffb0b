"""The resonator from a scan of a pulse's frequency: how strongly it rings after each pulse, and how it decays."""

import math
from dataclasses import replace

import numpy as np

from pulses.analysis.changes import changes_for, retuned
from pulses.analysis.fits.modelled import absorption_warning
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused
from pulses.analysis.fits.separable import bounded_exp, constrained, solve
from pulses.analysis.records.alignment import Acquisition
from pulses.analysis.records.digitiser import Record
from pulses.analysis.scans.echoes import Echoes
from pulses.analysis.scans.segments import measurements_of
from pulses.arrays import Bools, Complexes, Floats
from pulses.chain import played_drive
from pulses.compiler import CompiledScan
from pulses.progress import Progress
from pulses.solver import empty_field

_WIDTHS, _PLACES = (-1.2, 0.0, 1.2), 9
"""The starts of the search: logarithms of κ over the rig's, and so many detunings across the scan."""
_MOST_MISFIT = 0.1
"""The share of the signal that ring-down alone may miss, beyond the noise. Spins or a pulse's tail make up the rest."""
_ADVICE = (
    "play one square drive pulse with a window straight after it, as a custom sequence. For a scan of an echo's "
    "frequency, use the kind rig"
)


def fit_ring_downs(
    compiled: CompiledScan, record: Record, acquisition: Acquisition, kept: Bools, progress: Progress | None
) -> Fit:
    """Fit κ and the detuning of an empty resonator to the windows of the `kept` points.

    The receiver's gain, phase and offset are free. The curve is the ring-down's size against the pulse's offset.

    Raises:
        InputError: The windows hold no ring-down, or much besides it.
    """
    rig, offsets_hz = compiled.rig, np.array(compiled.scan.values)[kept]
    echoes = Echoes(compiled, measurements_of(compiled, record, acquisition), at_offsets=False)
    if not echoes.has_phase or not kept.any():
        raise FitRefused("a scan's ring-down needs a record with both I and Q, and points within the range")
    times_s, kappa = echoes.times[kept] - (acquisition.delay_s or 0), rig.resonator.kappa
    points = [point for point, keep in zip(compiled.points, kept, strict=True) if keep]
    drives = [[played_drive(rig, shot) for shot in point.program.shots()] for point in points]

    def fields(p: Floats) -> Complexes:
        if progress:
            progress(0.0)
        resonator = retuned(rig.resonator, kappa * bounded_exp(p[0]), p[1] * kappa / math.tau)
        first = [
            [empty_field(resonator, one, at[:1]).field[0] for one in own]
            for own, at in zip(drives, times_s, strict=True)
        ]
        sizes = np.array(first) @ compiled.weights
        return np.asarray(sizes[:, None] * np.exp(-resonator.decay * (times_s - times_s[:, :1])), complex)

    def basis(p: Floats) -> Complexes:
        field = fields(p).ravel()
        return np.column_stack([field / (np.abs(field).max() or 1), echoes.constant[kept].ravel()])

    places = np.linspace(offsets_hz.min(), offsets_hz.max(), _PLACES) * math.tau / kappa
    solution = solve(basis, echoes.rows[kept].ravel(), [[width, place] for width in _WIDTHS for place in places])
    signal = solution.curve - solution.weights[1] * echoes.constant[kept].ravel()
    if not solution.stands_out() or solution.misfit > _MOST_MISFIT * np.linalg.norm(signal):
        raise FitRefused(f"its windows do not hold the resonator's ring-down alone; {_ADVICE}")
    found = solution.estimate(lambda p, _: kappa * bounded_exp(p[0]))
    detuning = solution.estimate(lambda p, _: p[1] * kappa / math.tau)
    warnings = constrained("kappa_per_s", found, "open the window sooner after the pulse, or average more")
    fit = solution.report(offsets_hz, "offset_hz", {"kappa_per_s": found, "detuning_hz": detuning})
    shape = np.exp(-(found.value / 2 - 1j * math.tau * detuning.value) * (times_s - times_s[:, :1]))
    measured, fitted = (
        np.abs(np.sum(shape.conj() * rows.reshape(shape.shape), axis=1)) / np.sum(np.abs(shape) ** 2, axis=1)
        for rows in (signal + solution.residual, signal)
    )
    changes = changes_for(rig, {"resonator.kappa_per_s": found.value, "resonator.detuning_hz": detuning.value})
    note = (
        "Every window was fitted with the ring-down that its pulse leaves. The curve is its size as the window opens."
    )
    fit = replace(fit, measured=measured, fitted=fitted, rig_changes=changes)
    return fit.after(note).warning(*warnings, *absorption_warning(rig, found))
