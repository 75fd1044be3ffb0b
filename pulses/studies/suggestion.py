"""A first experiment that suits a rig, worked out from its time scales without solving for the spins."""

import math

from pydantic import BaseModel, ConfigDict

from pulses import model
from pulses.chain import clear_margins, duty_cycle
from pulses.compiler import compile_shot, shortest_duration
from pulses.compiler.kinds.hahn import whole_echo_s
from pulses.design import RANGE_IN_PULSES, usual_duration_s
from pulses.errors import InputError, round_step
from pulses.limits import MIN_RATE_HZ
from pulses.prediction import derive
from pulses.program import AwgGrid
from pulses.solver import coupling_range, nominal_purcell_rate
from pulses.spec.pulse import ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Hahn

_TAU_IN_T2 = 0.25
"""The echo then keeps exp(−1/2) of its height."""
_WINDOW_SHARE = 0.9
"""Of the usual window, whose ends hold next to nothing. A longer τ would only take longer to predict."""
_PERIOD_IN_T2 = 3
"""5 % of the coherence then lasts until the next shot, which is too little to give echoes of its own."""
_ROOM_FOR_A_TRAIN = 10
"""The period holds this many of the shot, and the amplifier bears this many, so that a short train fits as well."""
_RINGING_COOPERATIVITY = 2
"""Above this, the spins and the resonator swap energy back and forth, which buries an uncompensated echo."""
_WAIT_IN_TAU = 4
"""Longer than the echo after it, so that the echoes of a preparing pulse miss the window."""
_WIDEST_SPREAD = 0.3
"""Of the coupling. A rotation of the suggested length bears this easily, and a sample's couplings may span decades."""


class Suggestion(BaseModel):
    """Values to start from on one rig."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    sequence: Hahn
    """A Hahn echo within every limit. Its pulses state no length, so they are the shortest that fit."""
    pi_pulse_s: float
    """The length of its refocusing pulse."""
    wait_s: float
    """For the kinds of sequence that have a wait."""
    max_duration_s: float
    """For a design."""
    offset_range_hz: float
    """For the design of a rotation of that length."""
    coupling_spread: float
    """For the same design: as much of the sample's spread as such a pulse can bear."""


def suggest(rig: Rig, grid: AwgGrid, slowest_hz: float = MIN_RATE_HZ) -> Suggestion:
    """A first echo for the rig: with bump pulses, or with square ones where the amplifier cannot bear those.

    Args:
        rig: The spectrometer with its sample.
        grid: The AWG's clock and DAC.
        slowest_hz: The lowest rate at which the AWG can trigger itself. Only the amplifier's limits go before it.

    Raises:
        InputError: No π pulse is within the rig's limits.

    >>> from pulses import preset
    >>> suggest(preset("x-band"), AwgGrid(sample_rate_hz=1.2e9)).sequence.tau_s
    3e-07
    """
    try:
        return _with_pulses(rig, grid, ShapedPulse(shape="bump"), slowest_hz)
    except InputError:
        return _with_pulses(rig, grid, ShapedPulse(shape="square"), slowest_hz)


def _with_pulses(rig: Rig, grid: AwgGrid, pulse: ShapedPulse, slowest_hz: float) -> Suggestion:
    pi_s = shortest_duration(rig, pulse.model_copy(update={"angle_deg": 180.0, "phase_deg": 90.0}), grid, "rig")
    purcell = nominal_purcell_rate(rig)
    t1_s = 1 / float(model.recovery_rate(model.rate_of(rig.spins.t1_s), purcell))
    t2_s = 1 / float(model.dephasing_rate(model.rate_of(rig.spins.t2_s), purcell))
    echo = Hahn(tau_s=_tau_s(rig, grid, pi_s, t2_s), excite=pulse, refocus=pulse, repetition_rate_hz=MIN_RATE_HZ)

    shot = compile_shot(rig, echo, grid)
    open_s = duty_cycle(shot.program, MIN_RATE_HZ) / MIN_RATE_HZ
    recovering_s = min(max(model.BEST_PERIOD_IN_T1 * t1_s, _PERIOD_IN_T2 * t2_s), 1 / slowest_hz)
    busy_s = max(shot.duration_s, open_s / (rig.line.max_duty_cycle or 1), rig.line.min_off_s or 0)
    rate_hz = round_step(1 / max(recovering_s, _ROOM_FOR_A_TRAIN * busy_s), up=False)

    may_stay_on = not (rig.line.max_pulse_s or rig.line.max_duty_cycle)  # compensation holds the gate open
    compensate = may_stay_on and derive(rig).cooperativity > _RINGING_COOPERATIVITY
    shots = {"repetition_rate_hz": max(rate_hz, MIN_RATE_HZ), "compensate_back_action": compensate}

    gated_s = (rig.line.max_pulse_s or math.inf) - rig.awg.gate_lead_s - rig.awg.gate_lag_s
    spread = max(abs(coupling / math.tau / rig.spins.coupling_hz - 1) for coupling in coupling_range(rig.spins))
    return Suggestion(
        sequence=echo.model_copy(update=shots),
        pi_pulse_s=pi_s,
        wait_s=round_step(_WAIT_IN_TAU * echo.tau_s, up=True),
        max_duration_s=min(usual_duration_s(rig, pi_s), gated_s),
        offset_range_hz=round_step(min(rig.resonator.kappa / 2 / math.tau, RANGE_IN_PULSES / pi_s), up=False),
        coupling_spread=round(min(spread, _WIDEST_SPREAD), 6),
    )


def _tau_s(rig: Rig, grid: AwgGrid, pi_s: float, t2_s: float) -> float:
    """Long enough for the window to clear the gate and the dead time, unless the echo would be gone by then."""
    awg, line = rig.awg, rig.line
    margins = clear_margins(rig, grid)
    blind_s, ahead_s = margins.after / grid.sample_rate_hz, margins.before / grid.sample_rate_hz
    roomy_s = pi_s / 2 + max(blind_s, ahead_s) + _WINDOW_SHARE * whole_echo_s(rig, pi_s) / 2
    least_s = pi_s + blind_s + 2 / rig.resonator.kappa
    gated_s = pi_s + awg.gate_lead_s + awg.gate_lag_s
    tau_s = max(least_s, min(roomy_s, _TAU_IN_T2 * t2_s))
    if line.max_pulse_s and tau_s + gated_s > line.max_pulse_s:  # the amplifier must see two pulses, and not one
        tau_s = max(tau_s, gated_s + line.gap_after(gated_s))
    return round_step(tau_s, up=True)
