"""T2 and T1 from decays and recoveries."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pulses.analysis.fits.modelled import with_lifetime
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused, check_size, checked, phased
from pulses.analysis.fits.separable import Estimate, Solution, bounded_exp, constrained, solve
from pulses.analysis.fits.train import EchoWindows, find_echoes, train_heights, with_one_sign
from pulses.arrays import Floats, centre
from pulses.errors import InputError, si
from pulses.spec.rig import Rig

DelayAxis = Literal["tau", "two_tau"]

_EXPONENTS = (0.2, 5.0)
"""No known relaxation has an exponent outside these. Beyond them, the curve is a step or a power law."""
_LOG_EXPONENTS = (-3.0, 2.0)
"""What keeps the search for the exponent finite."""
_LONGEST, _LONGEST_FROM_ZERO = 3, 30
"""The longest lifetime, in spans, that a curve shows by its bend; and by its slope, if its baseline is zero."""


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

    Args:
        time_s: The delays, or the clock of a train's record, with shape (points,).
        signal: The echo at each, real or complex.
        axis: Whether `time_s` + `axis_offset_s` is τ or 2τ.
        stretched: Whether n is fitted. Otherwise it is 1.
        baseline: Whether c is fitted. Otherwise it is 0.
        axis_offset_s: Added to an axis that does not count from the exciting pulse.
        train: Whether this is the record of an echo train. None lets the record tell.
        echoes: Where a train's echoes are. Left out, they are found.
        rig: The rig that the changes are for. Its Purcell rate is taken off them.

    Raises:
        InputError: The data show no decay, or do not fix T2.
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
    of_train = windows is not None
    if train is not False and axis == "two_tau":  # a curve of integrated echoes may be a train's too
        y, undone = with_one_sign(t, y)
        notes, of_train = notes + undone, of_train or bool(undone)
    t = (t + axis_offset_s) * (2 if axis == "tau" else 1)
    solution = _solved(t, y, stretched, baseline)
    first, last = abs(solution.curve[0]), abs(solution.curve[-1])
    fit = _reported(t, solution, "t2_s", "two_tau_s", baseline)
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
    field = "t2_train_s" if of_train and rig and rig.spins.t2_train_s else "t2_s"
    if of_train:
        apart = "" if field == "t2_train_s" else " If your Hahn echoes decay faster, put it into t2_train_s instead."
        fit = fit.warning(
            f"This is the train's own decay time, and the changes give it to {field}.{apart} Imperfect pulses mix in "
            "stimulated echoes, which lengthen it, and the model adds those itself. The kind rig allows for them."
        )
    return with_lifetime(fit.after(*notes), "t2_s", field, rig)


def fit_t1(
    time_s: ArrayLike,
    signal: ArrayLike,
    *,
    stretched: bool = False,
    axis_offset_s: float = 0.0,
    rig: Rig | None = None,
) -> Fit:
    """Fit a exp(−(t / T1)^n) + c to a recovery from saturation or inversion, with t = `time_s` + `axis_offset_s`.

    Args:
        time_s: The waits, with shape (points,).
        signal: The echo after each, real or complex. The magnitude of an inversion recovery gets its sign back.
        stretched: Whether n is fitted. Otherwise it is 1.
        axis_offset_s: Added to an axis that does not count from the true zero of the wait.
        rig: The rig that the changes are for. Its Purcell rate is taken off them.

    Raises:
        InputError: The data show no recovery, or do not fix T1.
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
    return with_lifetime(_reported(t, solution, "t1_s", "time_s", True).after(*notes), "t1_s", "t1_s", rig)


def _solved(t: Floats, y: Floats, stretched: bool, baseline: bool) -> Solution:
    """The shape is the log of the lifetime over the span, and the log of the exponent if there is one."""
    check_size(t, 4 + stretched + baseline)
    if stretched and t[0] < 0:
        message = f"a stretched curve starts at time 0, and this axis at {si(t[0], 's')}; shift it"
        raise InputError("axis_offset_s", message)
    x = (t if stretched else t - t[0]) / (t[-1] - t[0])

    def basis(p: Floats) -> Floats:
        power = (x / bounded_exp(p[0])) ** (math.exp(np.clip(p[1], *_LOG_EXPONENTS)) if stretched else 1)
        return np.column_stack([np.exp(power[0] - power), np.ones_like(x)][: 1 + baseline])

    lifetimes = np.linspace(math.log(x[x > x[0]][0] - x[0]), math.log(10), 24)
    if stretched:
        return solve(basis, y, [[life, power] for life in lifetimes for power in (-0.6, 0, 0.7)], 2)
    return solve(basis, y, [[life] for life in lifetimes])


def _reported(t: Floats, solution: Solution, name: str, x_name: str, baseline: bool) -> Fit:
    if not solution.stands_out():
        raise FitRefused("no signal: no decay or recovery stands out of its scatter; check the kind, or average more")
    span = float(t[-1] - t[0])
    lifetime = solution.estimate(lambda p, _: bounded_exp(p[0]) * span)
    if lifetime.value > (_LONGEST if baseline else _LONGEST_FROM_ZERO) * span:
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
    return solution.report(t, x_name, estimates).warning(*warnings)
