"""Calibrations from a scan, along its own values."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from pulses import model
from pulses.analysis.fits.modelled import with_lifetime
from pulses.analysis.fits.relaxation import fit_t1, fit_t2
from pulses.analysis.fits.result import Fit
from pulses.analysis.records.alignment import Acquisition
from pulses.analysis.records.digitiser import Record
from pulses.analysis.scans.echoes import cancels_offset
from pulses.analysis.scans.heights import Heights
from pulses.analysis.scans.nutation import fit_drive, nutating
from pulses.analysis.scans.ring_down import fit_ring_downs
from pulses.arrays import Samples
from pulses.compiler import CompiledScan, Shot
from pulses.errors import InputError
from pulses.progress import Progress
from pulses.spec.rig import Rig
from pulses.spec.sequence import Stimulated

ScanKind = Literal["t2", "t1", "nutation", "resonator"]

_SUITS = {
    "t2": "tau_s, or the echoes of a train",
    "t1": "wait_s",
    "nutation": "a shaped pulse's angle_deg, or the duration_s or the one voltage of a square drive pulse",
    "resonator": "offset_hz",
}


def scan_kind(compiled: CompiledScan) -> ScanKind | None:
    """The calibration that suits what a scan varies, if any does."""
    names = {path.rpartition(".")[2] for path in compiled.scan.fields}
    if names <= {"tau_s", "first_tau_s", "echoes"}:
        return "t2"
    if names == {"wait_s"}:
        return "t1"
    return "resonator" if names == {"offset_hz"} else "nutation" if nutating(compiled) else None


def fit_scan(
    kind: ScanKind,
    compiled: CompiledScan,
    record: Record,
    acquisition: Acquisition | None = None,
    *,
    rig: Rig | None = None,
    between: tuple[float, float] = (-math.inf, math.inf),
    stretched: bool = False,
    baseline: bool | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit the record of a scan along the scan's own values.

    Args:
        kind: What to fit. `resonator` fits the ring-down in the windows, and the others the echo.
        compiled: The scan that was playing.
        record: With a row for each point, or a segment for each trigger. A row may be a single, integrated value.
        acquisition: How the record was taken.
        rig: The rig that the changes are for. Left out, it is the scan's.
        between: Only the points whose values lie in this range are fitted.
        stretched: Whether a relaxation's exponent is fitted.
        baseline: Whether a decay may end off zero. Left out, it may unless the phase cycle removes an offset.
        progress: Called while the model is solved. It may raise to abandon the work.

    Raises:
        InputError: The scan does not vary what the kind needs, or its record does not fix the result.
    """
    if (suited := scan_kind(compiled)) != kind:
        other = f"use the kind {suited}, or rig" if suited else "use the kind rig"
        message = (
            f"{kind} needs a scan of {_SUITS[kind]}, and this one varies {', '.join(compiled.scan.fields)}; {other}"
        )
        raise InputError("kind", message, value=kind)
    values, acquisition = np.array(compiled.scan.values), acquisition or Acquisition()
    played, kept = compiled.played_on(rig or compiled.rig), (values >= between[0]) & (values <= between[1])
    if kind == "resonator":
        return fit_ring_downs(played, record, acquisition, kept, progress)
    heights = Heights(played, record, acquisition, kept, progress)
    fit = fit_drive(heights) if kind == "nutation" else _relaxation(heights, kind, stretched, baseline)
    return fit.after(*heights.notes)


def _relaxation(curve: Heights, kind: ScanKind, stretched: bool, baseline: bool | None) -> Fit:
    """An exponential is fitted to the measured heights, and then to those of the full model.

    Where the second fit misses the model's own lifetime, the first is off by as much. The rig's changes leave that out.
    """
    compiled, name, rig = curve.compiled, f"{kind}_s", curve.compiled.rig
    field = "t2_train_s" if kind == "t2" and compiled.points[-1].sequence.is_train and rig.spins.t2_train_s else name
    from_zero = kind == "t2" and baseline is None and cancels_offset(compiled)
    times_s = curve.axis(lambda point: _transverse_s(point, compiled.scan.echo_index)) if kind == "t2" else curve.axis()

    def fitted(heights: Samples, stretched: bool) -> Fit:
        if kind == "t1":
            return fit_t1(times_s, heights, stretched=stretched)
        level = not from_zero and baseline is not False
        return fit_t2(times_s, heights, "two_tau", stretched=stretched, baseline=level, train=False)

    fit = replace(fitted(curve.measured, stretched), rig_changes={})
    fit = fit.after(*["The phase cycle removes any offset, so the decay was held to end at zero."] * from_zero)
    rough = with_lifetime(fit, name, field, rig)
    lifetime_s = rough.rig_changes.get("spins", {}).get(field, getattr(rig.spins, field))
    try:
        rate = model.rate_of(fitted(curve.modelled(rough.rig_changes), False).values[name])
    except InputError as error:
        return rough.warning(f"Only the Purcell rate was taken off, since the model gave no curve: {error.message}.")
    return with_lifetime(fit, name, field, rig, modelled=rate - model.rate_of(lifetime_s))


def _transverse_s(point: Shot, index: int) -> float:
    """How long the spins of an echo have spent in the transverse plane, as realised."""
    if isinstance(point.sequence, Stimulated):
        return 2 * (point.tau_s or 0)
    exciting = point.pulses[point.exciting_index]
    return (sum(point.windows_s[index]) - exciting.start_s - exciting.stop_s) / 2
