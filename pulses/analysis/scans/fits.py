"""T2, T1 and the drive's scale from a scan.

The usual curve is fitted to the measured heights, and then to those that the full model gives for the same program.
Where the second fit misses the model's own value, the first is off by as much: through the Purcell effect, a steady
state that changes from point to point, or a spread of couplings. The changes to the rig leave that out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pulses import model
from pulses.analysis.fits.modelled import with_lifetime
from pulses.analysis.fits.nutation import fit_nutation, scale_cautions
from pulses.analysis.fits.relaxation import fit_t1, fit_t2
from pulses.analysis.fits.result import Fit
from pulses.analysis.records.alignment import Acquisition
from pulses.analysis.records.digitiser import Record
from pulses.analysis.scans.echoes import cancels_offset
from pulses.analysis.scans.heights import Heights
from pulses.analysis.scans.ring_down import fit_ring_downs
from pulses.arrays import Bools, Floats, Samples
from pulses.compiler import CompiledScan, Shot
from pulses.errors import InputError
from pulses.prediction import predict_scan
from pulses.progress import Progress, part
from pulses.spec.pulse import AnyPulse, DrivePulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Stimulated, pulse_path, pulses_of

ScanKind = Literal["t2", "t1", "nutation", "resonator"]

_SUITS = {
    "t2": "tau_s, or the echoes of a train",
    "t1": "wait_s",
    "nutation": "a shaped pulse's angle_deg, or the duration_s or the one voltage of a square drive pulse",
    "resonator": "offset_hz",
}
_MOST_ROUNDS = 4
"""Of the search for the drive's scale. The model's frequency is nearly proportional to it, so two mostly do."""
_MODEL_ERROR = 2e-3
"""Of the model's own nutation frequency, as the solver's accuracy limits it."""


def scan_kind(compiled: CompiledScan) -> ScanKind | None:
    """The calibration that suits what a scan varies, if any does."""
    names = {path.rpartition(".")[2] for path in compiled.scan.fields}
    if names <= {"tau_s", "first_tau_s", "echoes"}:
        return "t2"
    if names == {"wait_s"}:
        return "t1"
    return "resonator" if names == {"offset_hz"} else "nutation" if _nutating(compiled) else None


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
    curve = _Curve(played, Heights.of(played, record, acquisition), kept, progress)
    fit = _nutation(curve) if kind == "nutation" else _relaxation(curve, kind, stretched, baseline)
    return fit.after(*curve.heights.notes)


@dataclass(frozen=True, eq=False)
class _Curve:
    compiled: CompiledScan
    heights: Heights
    kept: Bools
    progress: Progress | None

    @property
    def measured(self) -> Samples:
        return self.heights.values[self.kept]

    def axis(self, of_point: Callable[[Shot], float] | None = None) -> Floats:
        return np.array(list(map(of_point, self.compiled.points)) if of_point else self.compiled.scan.values)[self.kept]

    def modelled(self, changes: dict[str, Any]) -> Samples:
        """The heights that the same program would give on the rig with these changes."""
        played = self.compiled.played_on(self.compiled.rig.merged(changes))
        return self.heights.modelled(predict_scan(played, progress=part(self.progress, 0, 0)))[self.kept]


def _relaxation(curve: _Curve, kind: ScanKind, stretched: bool, baseline: bool | None) -> Fit:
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
        return rough.warning(_without_model("only the Purcell rate was taken off", error))
    return with_lifetime(fit, name, field, rig, modelled=rate - model.rate_of(lifetime_s))


def _transverse_s(point: Shot, index: int) -> float:
    """How long the spins of an echo have spent in the transverse plane, as realised."""
    if isinstance(point.sequence, Stimulated):
        return 2 * (point.tau_s or 0)
    exciting = point.pulses[point.exciting_index]
    return (sum(point.windows_s[index]) - exciting.start_s - exciting.stop_s) / 2


def _nutating(compiled: CompiledScan) -> tuple[AnyPulse, str] | None:
    """The one pulse whose angle is proportional to the scan's value, and the field of it that is scanned."""
    (path, *more), found = compiled.scan.fields, None
    for pulse, place in pulses_of(compiled.sequence):
        if path.startswith(prefix := f"{pulse_path(place)}."):
            found = pulse, path.removeprefix(prefix)
    match found:
        case ShapedPulse(), "angle_deg":
            suits = True
        case DrivePulse(i_volts=[i_volts], q_volts=q_volts), name:
            suits = {"duration_s": True, "i_volts.0": not any(q_volts or ()), "q_volts.0": not i_volts}.get(name, False)
        case _:
            suits = False
    return found if suits and not more else None


def _nutation(curve: _Curve) -> Fit:
    rig, axis, nutating = curve.compiled.rig, curve.axis(), _nutating(curve.compiled)
    assert nutating
    pulse, name = nutating

    def fitted(heights: Samples) -> Fit:
        if not isinstance(pulse, DrivePulse):
            return _against_angle(fit_nutation(axis, heights), curve.compiled.points[0].compiled_for or rig)
        if name == "duration_s":
            return fit_nutation(axis, heights, volts=math.hypot(pulse.i_volts[0], *(pulse.q_volts or ())), rig=rig)
        return fit_nutation(axis, heights, "amplitude", duration_s=pulse.duration_s, rig=rig)

    fit = fitted(curve.measured)
    seen, error = fit.values["drive_per_volt"] or math.nan, fit.errors["drive_per_volt"] or 0.0
    scale, share = seen, math.hypot(error / seen, _MODEL_ERROR)
    try:
        for _ in range(_MOST_ROUNDS):
            step = seen / (fitted(curve.modelled({"line": {"drive_per_volt": scale}})).values["drive_per_volt"] or 0)
            scale *= step
            if abs(step - 1) < 3 * share:  # what is left after this step is a small part of it
                break
        else:
            share = math.hypot(share, step - 1)
    except InputError as error:
        return fit.warning(_without_model("drive_per_volt is that of spins with the nominal coupling", error))
    note = (
        f"drive_per_volt is the scale at which the model gives the same frequency, with the rig's couplings, line and "
        f"resonator. That is {scale / seen:.3f} times what one resonant spin of the nominal coupling would need."
    )
    warnings = tuple(warning for warning in fit.warnings if warning not in scale_cautions(rig))
    fit = replace(fit, notes=(*fit.notes, note), warnings=warnings)
    return fit.adding("drive_per_volt", scale, share * scale).changing("line", drive_per_volt=scale)


def _against_angle(fit: Fit, made_for: Rig) -> Fit:
    """From a fit that took the angles for durations. `made_for` is the rig on which they would have been true."""
    turns, error = 360 * (fit.values["rabi_hz"] or math.nan), 360 * (fit.errors["rabi_hz"] or 0.0)
    warnings = tuple(warning for warning in fit.warnings if "per volt" not in warning)
    fit = replace(fit, values={}, errors={}, x_name="angle_deg", warnings=warnings)
    fit = fit.adding("angle_ratio", turns, error).adding("pi_deg", 180 / turns, 180 * error / turns**2)
    scale = made_for.drive_per_volt
    return fit.adding("drive_per_volt", turns * scale, error * scale).changing("line", drive_per_volt=turns * scale)


def _without_model(consequence: str, error: InputError) -> str:
    return f"The model's own curve for this scan could not be fitted ({error.message}), so {consequence}."
