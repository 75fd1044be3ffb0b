"""T2 and T1 from decays and recoveries."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused, check_size, checked, phased
from pulses.analysis.fits.separable import Estimate, Solution, bounded_exp, constrained, solve
from pulses.analysis.fits.train import EchoWindows, find_echoes, train_heights
from pulses.arrays import Floats, centre
from pulses.errors import InputError, si
from pulses.solver.ensemble import nominal_purcell_rate
from pulses.spec.rig import Rig

DelayAxis = Literal["tau", "two_tau"]

_EXPONENTS = (0.2, 5.0)


def fit_t2(
    time_s: ArrayLike,
    signal: ArrayLike,
    axis: DelayAxis,
    *,
    stretched: bool = False,
    baseline: bool = True,
    axis_offset_s: float = 0.0,
    train: bool | None = None,
    echoes: EchoWindows | None = None,
    rig: Rig | None = None,
) -> Fit:
    """Fit a exp(−(t / T2)^n) + c, where t = 2τ is the time from the exciting pulse to the echo.

    `axis` says whether `time_s` + `axis_offset_s` is τ or 2τ. n is 1 unless `stretched`; c is 0 without `baseline`.
    `train` says whether this is the record of an echo train; None lets the record tell. Its echoes are found, unless
    `echoes` places them. With `rig`, the changes are checked against it.
    """
    if axis not in ("tau", "two_tau"):
        raise InputError("axis", f"{axis!r} is neither tau nor two_tau", value=axis)
    t, measured = checked(time_s, signal)
    if echoes and train is False:
        raise InputError("echoes", "they are the windows of a train, and train is false; leave one out")
    windows = echoes
    notes: tuple[str, ...] = ()
    if echoes is None and train is not False:
        if found := find_echoes(t, measured):
            windows, notes = found[0], found[1:]
        elif train:
            raise FitRefused("no train of at least 4 evenly spaced echoes was found in it; give its windows as echoes")
    if windows and axis == "tau":
        message = "this is the record of a train, whose clock counts the whole time; give two_tau, or train = false"
        raise InputError("axis", message, value=axis)
    if windows:
        t, y = train_heights(t, measured - centre(measured) if baseline else measured, windows)
    else:
        y, notes = phased(measured)
    t = (t + axis_offset_s) * (2 if axis == "tau" else 1)
    solution = _solved(t, y, stretched, baseline)
    first, last = abs(solution.curve[0]), abs(solution.curve[-1])
    t2, fit = _reported(t, solution, "t2_s", "two_tau_s", baseline)
    if first < 0.5 * last:
        raise FitRefused(
            "it grows with the delay, which no echo does; fit a recovery as t1, or subtract the receiver's offset"
        )
    if first < last:
        fit = fit.warning("The signal ends further from zero than it starts. Unless that is an offset, it is no decay.")
    if stretched and (t[0] == 0 or windows) and not axis_offset_s:
        fit = fit.warning(
            "A stretched fit depends on where time starts. If the axis does not count from the exciting pulse, give "
            "axis_offset_s."
        )
    if windows:
        fit = fit.warning(
            "This is the train's own decay time. Imperfect pulses mix in stimulated echoes, so it can differ from the "
            "T2 of a two-pulse decay."
        )
    fit = fit.after(*notes).changing("spins", t2_s=t2)
    if rig and rig.spins.t1_s and t2 > 2 * rig.spins.t1_s:
        fit = fit.changing("spins", t1_s=None).warning("T2 is over twice the rig's t1_s, so the changes clear that.")
    return fit.warning(*_purcell_warning("t2_s", t2, nominal_purcell_rate(rig) / 2)) if rig else fit


def fit_t1(
    time_s: ArrayLike,
    signal: ArrayLike,
    *,
    stretched: bool = False,
    axis_offset_s: float = 0.0,
    rig: Rig | None = None,
) -> Fit:
    """Fit a exp(−(t / T1)^n) + c to a recovery from saturation or inversion, with t = `time_s` + `axis_offset_s`.

    n is 1 unless `stretched`. With `rig`, the changes are checked against it.
    """
    t, measured = checked(time_s, signal)
    t = t + axis_offset_s
    y, notes = phased(measured)
    solution, lowest = _solved(t, y, stretched, True), int(np.argmin(y))
    if y[lowest] >= 0 and 0 < lowest < len(y) - 1 and y[lowest] < 0.5 * min(y[0], y[-1]):
        signed = (np.where(np.arange(len(y)) < zero, -y, y) for zero in (lowest, lowest + 1))
        restored = min((_solved(t, each, stretched, True) for each in signed), key=lambda found: found.cost)
        if restored.cost < solution.cost / 2:
            solution = restored
            notes += (
                "The signal is the magnitude of an inversion recovery, so its sign was restored before the null.",
            )
    t1, fit = _reported(t, solution, "t1_s", "time_s", True)
    fit = fit.after(*notes).changing("spins", t1_s=t1)
    if rig and rig.spins.t2_s and rig.spins.t2_s > 2 * t1:
        fit = fit.changing("spins", t2_s=None).warning("The rig's t2_s is over twice this T1, so the changes clear it.")
    return fit.warning(*_purcell_warning("t1_s", t1, nominal_purcell_rate(rig))) if rig else fit


def _solved(t: Floats, y: Floats, stretched: bool, baseline: bool) -> Solution:
    """The shape is the log of the lifetime over the span, and the log of the exponent if there is one."""
    check_size(t, 4 + stretched + baseline)
    if stretched and t[0] < 0:
        message = f"a stretched curve starts at time 0, and this axis at {si(t[0], 's')}; shift it"
        raise InputError("axis_offset_s", message)
    x = (t if stretched else t - t[0]) / (t[-1] - t[0])

    def basis(p: Floats) -> Floats:
        power = (x / bounded_exp(p[0])) ** (math.exp(min(max(p[1], -3.0), 2.0)) if stretched else 1)
        return np.column_stack([np.exp(power[0] - power), np.ones_like(x)][: 1 + baseline])

    lifetimes = np.linspace(math.log(x[x > x[0]][0] - x[0]), math.log(10), 24)
    if stretched:
        return solve(basis, y, [[life, power] for life in lifetimes for power in (-0.6, 0, 0.7)], 2)
    return solve(basis, y, [[life] for life in lifetimes])


def _reported(t: Floats, solution: Solution, name: str, x_name: str, baseline: bool) -> tuple[float, Fit]:
    if not solution.stands_out():
        raise FitRefused("no signal: no decay or recovery stands out of its scatter; check the kind, or average more")
    span = float(t[-1] - t[0])
    lifetime = solution.estimate(lambda p, _: bounded_exp(p[0]) * span)
    if lifetime.value > (3 if baseline else 30) * span:
        raise FitRefused(
            f"the data do not constrain {name}: they hardly bend within {si(span, 's')}; use longer delays"
        )
    change = np.abs(solution.curve - solution.curve[-1])
    if len(np.unique(t[change > 0.1 * change[0]])) < 2:
        raise FitRefused(f"the data do not constrain {name}: the change is over after one point; use shorter delays")
    warnings = constrained(name, lifetime, "measure until the curve is level, or average more")
    estimates: dict[str, Estimate] = {name: lifetime}
    if len(solution.shape) > 1:
        exponent = estimates["exponent"] = solution.estimate(lambda p, _: bounded_exp(p[1]))
        if not _EXPONENTS[0] < exponent.value < _EXPONENTS[1]:
            message = f"the exponent comes out as {exponent.value:.3g}, which is no relaxation; check the kind"
            raise FitRefused(message, value=exponent.value, limit=_EXPONENTS)
        warnings += constrained("exponent", exponent, "fit a plain exponential, or average more")
        if abs(exponent.value - 1) > max(3 * exponent.error, 0.05):
            warnings += (f"The rig's relaxation is a plain exponential; its {name} gets this curve's 1/e time.",)
    if baseline and lifetime.value > span / 2:
        warnings += (f"The delays cover under twice {name}, so it rests on the shape that was assumed.",)
    return lifetime.value, solution.report(t, x_name, estimates).warning(*warnings)


def _purcell_warning(name: str, lifetime: float, rate: float) -> tuple[str, ...]:
    share = rate * lifetime
    if share < 0.03:
        return ()
    rest = f"{si(lifetime / (1 - share), 's')} would be left" if share < 1 else "no other relaxation would be left"
    return (
        f"The measured {name} includes the Purcell effect, which the model adds to the rig's {name}. On this rig that "
        f"alone gives {si(1 / rate, 's')} at the carrier, so {rest}. The changes hold the measured value.",
    )
