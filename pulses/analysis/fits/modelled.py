"""The part of a measured value that the model computes itself, and that the rig must therefore not hold as well.

| Measured         | Includes                    | The rig holds              |
|------------------|-----------------------------|----------------------------|
| T1 and T2        | The Purcell rate            | The lifetime without it    |
| κ                | The spins' absorption       | The empty resonator's κ    |
| A Rabi frequency | The amplifier's compression | The scale of a weak signal |
"""

import math

import numpy as np

from pulses import model
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.separable import Estimate
from pulses.arrays import Floats
from pulses.chain import chain_of
from pulses.errors import rounded, si
from pulses.solver import Ensemble, coupling_nodes, nominal_purcell_rate
from pulses.spec.rig import Rig

_NOTABLE = 0.01
"""A share of a measured value that is smaller than this is not mentioned."""
_RIG_DOUBT = 0.2
"""Of what the model adds to a rate. The Purcell rate is off by so much if the rig's coupling is off by a tenth."""
_COUPLINGS = 48
"""Enough nodes to follow a pulse's angle over a table of couplings that spans two decades."""


def with_lifetime(fit: Fit, name: str, field: str, rig: Rig | None, modelled: float | None = None) -> Fit:
    """A relaxation fit with its changes to the rig, which leave out the Purcell rate.

    Args:
        fit: It holds the measured lifetime.
        name: `t1_s` or `t2_s`: the measured value. The value without the Purcell rate is added as `intrinsic_<name>`.
        field: The field of the rig's spins that gets the result.
        rig: Without it the Purcell rate is not known, and the changes hold the measured value.
        modelled: What the full model adds to the rate in this very experiment, in 1/s. Left out, it is estimated.
    """
    lifetime, error = fit.values[name] or math.inf, fit.errors[name] or 0.0
    if rig is None:
        return fit.changing("spins", **{field: lifetime})
    if modelled is None:
        added = model.recovery_rate if name == "t1_s" else model.dephasing_rate
        low, high = (float(added(0.0, rate)) for rate in _purcell_range(rig))
        effect, doubted = (
            f"the Purcell effect, which alone gives {_rounded(1 / high, 1 / low)}",
            "depends on the pulses",
        )
    else:
        low, high = sorted(modelled * (1 + side * _RIG_DOUBT) for side in (-1, 1))
        effect = (
            f"the Purcell effect, back-action and the steady state, which make {modelled * lifetime:.0%} of its rate"
        )
        doubted = f"is trusted to {_RIG_DOUBT:.0%}"
    rate, noise, unknown = 1 / lifetime - (low + high) / 2, error / lifetime**2, (high - low) / 2
    spread = math.hypot(noise, unknown)
    includes = f"The measured {name} includes {effect}"
    is_notable = max(high, -low) * lifetime >= _NOTABLE
    if not is_notable or rate > 3 * spread:
        fit = fit.adding(f"intrinsic_{name}", 1 / rate, spread / rate**2)
        if is_notable:
            fit = fit.warning(
                f"{includes} on this rig. The model adds that itself, so the changes leave it out. That fixes "
                f"{field} to {spread / rate:.0%}, since the effect {doubted}."
            )
        return _consistent(fit, field, 1 / rate, rig)
    fit, doubt = fit.adding(f"intrinsic_{name}", None, None), unknown + 3 * noise
    if rate < -doubt:
        return fit.warning(
            f"{includes} on this rig: faster than was measured. Either the rig's coupling_hz or Q is too high, or the "
            f"spins were off the resonator's frequency. Correct that in rig and fit again; {field} is not changed."
        )
    bound = f"{includes} on this rig, so the data say only that {field} is over {_rounded(1 / (rate + doubt))}."
    advice = "To fix it, measure with the spins off the resonator's frequency, or use the kind rig."
    if abs(model.rate_of(getattr(rig.spins, field)) - rate) <= doubt:
        return fit.warning(f"{bound} The rig's value fits the data, and is not changed. {advice}")
    fit = fit.warning(f"{bound} The rig's value does not fit the data, so the changes hold one that does. {advice}")
    return _consistent(fit, field, 1 / rate if rate > 0 else None, rig)


def absorption_warning(rig: Rig | None, kappa: Estimate) -> tuple[str, ...]:
    """A warning if the rig's spins can add notably to a measured κ, in 1/s.

    They add κ Σ n p g² |response|². That cannot be taken off, since a curve does not show how far it saturated them.
    """
    if rig is None:
        return ()
    line = Ensemble.at_rest(rig)
    absorbed = rig.resonator.kappa * float(line.absorbing @ model.power_response(rig.resonator.decay, line.offsets))
    if absorbed <= max(_NOTABLE * kappa.value, kappa.error):
        return ()
    return (
        f"The rig's spins absorb too, and the model adds that to the rig's κ. At thermal polarisation it makes up "
        f"{min(absorbed / kappa.value, 1):.0%} of this κ, and less where they are saturated. The changes are right "
        "only if the spins were off resonance; otherwise measure so, or use the kind rig.",
    )


def linear_volts(rig: Rig | None, volts: Floats) -> Floats:
    """The volts that would give the same drive through a perfect chain as these volts from the AWG give on the rig."""
    return np.copysign(chain_of(rig.line, rig.awg.sample_rate_hz).linear_volts(volts), volts) if rig else volts


def _purcell_range(rig: Rig) -> tuple[float, float]:
    """The lowest and highest mean Purcell rate, in 1/s, of the spins that an echo shows.

    It depends on the pulses, which a curve does not tell. Long ones reach only the spins at the carrier, and short
    ones all that the resonator passes. In a Hahn echo, a coupling that they turn by θ in place of 90° weighs g sin³θ.
    """
    line, decay, nominal = Ensemble.at_rest(rig), rig.resonator.decay, math.tau * rig.spins.coupling_hz
    passed = model.power_response(decay, line.offsets)
    broad = float(np.average(passed, weights=line.spins * passed) / model.power_response(decay, 0.0))
    couplings, shares = coupling_nodes(rig.spins, _COUPLINGS)
    ratios = couplings / nominal
    weights = shares * ratios * np.sin(np.pi / 2 * np.minimum(ratios, 2)) ** 3
    spread = float(np.average(ratios**2, weights=weights))
    rate = nominal_purcell_rate(rig)
    return rate * min(broad, 1) * min(spread, 1), rate * max(broad, 1) * max(spread, 1)


def _consistent(fit: Fit, field: str, lifetime: float | None, rig: Rig) -> Fit:
    """The fit with this change, and with the rig's other lifetimes cleared where a T2 would exceed twice T1."""
    fit = fit.changing("spins", **{field: lifetime})
    for other in ("t2_s", "t2_train_s") if field == "t1_s" else ("t1_s",):
        t1, t2 = (lifetime, getattr(rig.spins, other))[:: 1 if field == "t1_s" else -1]
        if t1 and t2 and t2 > 2 * t1:
            message = f"A T2 cannot exceed twice T1, so the changes clear the rig's {other}."
            fit = fit.changing("spins", **{other: None}).warning(message)
    return fit


def _rounded(*times_s: float) -> str:
    """A time, or a range of times, to two digits."""
    return " to ".join(dict.fromkeys(si(rounded(time, 2), "s") for time in times_s))
