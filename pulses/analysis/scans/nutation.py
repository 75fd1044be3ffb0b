"""The drive's scale from a scan of one pulse's strength, by fitting the full model's own curve.

Behind a narrow resonator, or with a spread of couplings, a nutation is no damped cosine. But a stronger drive mostly
just squeezes its curve along the axis. So one prediction gives a first scale, and two near that one give the fit.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from pulses.analysis.fits.modelled import linear_volts
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused, check_size, phased
from pulses.analysis.fits.separable import Estimate, Solution, constrained, solve
from pulses.analysis.scans.heights import Heights
from pulses.arrays import Floats, Samples
from pulses.compiler import CompiledScan
from pulses.spec.pulse import AnyPulse, DrivePulse, ShapedPulse
from pulses.spec.sequence import pulse_path, pulses_of

_SQUEEZES = np.geomspace(1 / 3, 3, 441)
"""The factors on the drive that are tried on one predicted curve, in steps of 0.5 %."""
_FEWEST = 6
"""Points that a squeezed curve must still reach: two more than its real parameters."""
_NEAR = 0.02
"""Between scales that differ by this share, a curve of a few periods changes along a straight line."""
_MOST_PREDICTIONS = 7
"""Three mostly do."""
_MOST_MISFIT = 0.3
"""Of the curve's swing. A model that misses by more has the wrong number of periods, or is of another rig."""
_MODEL_ERROR = 2e-3
"""Of the scale, from the solver's accuracy and the straight line."""


def nutating(compiled: CompiledScan) -> tuple[AnyPulse, str] | None:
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


def fit_drive(heights: Heights) -> Fit:
    """Fit `line.drive_per_volt` to a scan that is `nutating`. The receiver's gain, phase and offset are free.

    Raises:
        InputError: The curve shows no nutation, or is not the model's at any scale.
    """
    axis, measured, rig = heights.axis(), heights.measured, heights.compiled.rig
    check_size(axis, _FEWEST + 2)

    def curve_at(log_scale: float) -> Samples:
        curve = heights.modelled({"line": {"drive_per_volt": rig.drive_per_volt * math.exp(log_scale)}})
        curve = curve if np.iscomplexobj(measured) else phased(curve)[0]
        return np.asarray(curve / (np.abs(curve).max() or 1))

    place = 0.0
    curve = curve_at(place)
    for _ in range(_MOST_PREDICTIONS - 2):
        step = math.log(_squeeze(axis, measured, curve))
        if abs(step) < 1.5 * _NEAR:
            break
        curve = curve_at(place := place + step)
    step = math.copysign(_NEAR, step)
    slope = (curve_at(place + step) - curve) / step
    solution = solve(lambda p: np.column_stack([curve + p[0] * slope, np.ones_like(curve)]), measured, [[0.0]])
    _check(solution)
    scale, error = solution.estimate(lambda p, _: rig.drive_per_volt * math.exp(place + np.clip(p[0], -1, 1)))
    beyond = max(abs(solution.shape[0] - step / 2) - _NEAR, 0)  # the straight line does not hold so far out
    found = Estimate(scale, math.hypot(error, scale * _MODEL_ERROR, scale * beyond))
    warnings = constrained("drive_per_volt", found, "scan over more periods, or average more")
    name, estimates = _nominal(heights.compiled, found)
    fit = solution.report(axis, name, {"drive_per_volt": found, **estimates}).warning(*warnings)
    note = "The curve is the full model's. The other values are those of a resonant spin with the nominal coupling."
    return fit.after(note).changing("line", drive_per_volt=scale)


def _squeeze(axis: Floats, measured: Samples, curve: Samples) -> float:
    """The factor on the axis at which the curve is likeliest, over the points that it then still reaches."""
    places, firsts = np.unique(axis, return_index=True)
    spline, slack = CubicSpline(places, curve[firsts]), (places[-1] - places[0]) / len(places) / 2

    def unlikeliness(factor: float) -> float:
        reached = (factor * axis >= places[0] - slack) & (factor * axis <= places[-1] + slack)
        if reached.sum() < _FEWEST:
            return 0.0
        one, other = (values - values.mean() for values in (measured[reached], spline(factor * axis[reached])))
        alike = abs(np.vdot(one, other)) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-300)
        return float((reached.sum() - _FEWEST + 1) * math.log(max(1 - alike**2, 1e-12)))

    return float(min(_SQUEEZES, key=unlikeliness))


def _check(solution: Solution) -> None:
    if not solution.stands_out():
        raise FitRefused(
            "no signal: the model's nutation does not stand out of the scatter round it at any drive from a third to "
            "three times the rig's. Average more, or start from another line.drive_per_volt in rig"
        )
    if solution.misfit > _MOST_MISFIT * np.linalg.norm(solution.curve - solution.curve.mean()):
        raise FitRefused(
            "the model's nutation does not have this shape at any drive; calibrate the resonator first, check the "
            "rig's coupling_spread, or use the kind rig"
        )


def _nominal(compiled: CompiledScan, scale: Estimate) -> tuple[str, dict[str, Estimate]]:
    """The name of the scan's axis, and where on it a resonant spin of the nominal coupling turns by 180°."""
    rig, scanned = compiled.rig, nutating(compiled)
    assert scanned
    pulse, name = scanned

    def inverse(estimate: Estimate, factor: float) -> Estimate:
        return Estimate(factor / estimate.value, factor * estimate.error / estimate.value**2)

    per_volt = scale.times(rig.spins.coupling_hz / abs(rig.resonator.decay))
    if not isinstance(pulse, DrivePulse):
        made_for = compiled.points[0].compiled_for or rig
        ratio = per_volt.times(abs(made_for.resonator.decay) / made_for.spins.coupling_hz / made_for.drive_per_volt)
        return name, {"angle_ratio": ratio, "pi_deg": inverse(ratio, 180)}
    if name == "duration_s":
        volts = np.array([math.hypot(pulse.i_volts[0], *(pulse.q_volts or ()))])
        rabi = per_volt.times(float(linear_volts(rig, volts)[0]))
        return name, {"rabi_hz": rabi, "rabi_hz_per_volt": per_volt, "pi_s": inverse(rabi, 0.5)}
    linear, levels = inverse(per_volt, 0.5 / pulse.duration_s), np.linspace(0, rig.awg.max_volts, 1000)
    pi_volts, more = np.interp([linear.value, sum(linear)], linear_volts(rig, levels), levels, right=math.nan)
    return "volts", {"rabi_hz_per_volt": per_volt, "pi_volts": Estimate(float(pi_volts), float(more - pi_volts))}
