"""Turn the idea of an experiment into a request that is within the limits of every rig that may still be true."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pulses import model
from pulses.chain import clear_margins, duty_cycle, protect_lag_s
from pulses.compiler import Shot, check_limits, shortest_duration
from pulses.errors import InputError, OverLimit, rounded
from pulses.prediction import coherent_s
from pulses.solver import line_density
from pulses.spec.pulse import ShapedPulse
from pulses.spec.rig import Rig
from pulses.tuneup.fit import recorded
from pulses.tuneup.loading import is_loaded, splitting
from pulses.tuneup.memory import Memory
from pulses.tuneup.replay import Replay, apart_tau_s, echo_reach_s, recovery_s
from pulses.tuneup.state import Ended
from pulses.tuneup.unknowns import FAR_OFF, FEWER_SPINS, NUTATION, PATHS, X

Request = dict[str, Any]
CYCLE_STEPS = 2
"""Every experiment reverses its first pulse in every other shot, which cancels offsets and the second's ring-down."""
KNOWN_DRIVE = 0.1
"""Once the nutation's relative error is under this, the drive is no longer taken to be far off."""
_SURE = 4.0
"""Standard deviations that a limit allows for."""
_PROBE_RING_DOWNS, _PROBE_SAMPLES, _PROBE_WINDOW, _CABLES_S = 1.5, 4, 40.0, 0.5e-6
"""A probe lasts 1.5/κ, which covers ±4 linewidths, and 4 samples at least. Its record lasts 40/κ, and for as long as
a signal takes through 100 m of cable."""
_SHAPE_POINTS = 32
_PULSE_RING_DOWNS = 5.0
"""A shorter pulse than 5/κ takes far more drive, and excites few more spins that the resonator can hear."""
_LEFT_OVER = 0.01
"""The share of its field that a deconvolved pulse leaves to ring down."""
_ROOM, _ATTEMPTS, _LONGER = 0.9, 12, 1.25
"""Pulses use 90 % of a limit. Where they are refused all the same, they are lengthened by a quarter, up to 12 times."""
_MILD_BACK_ACTION = 0.3
"""Shots come faster than is best for the SNR if that keeps the cooperativity under this."""
_SLOW_HZ = 1e-9


def believed(memory: Memory) -> dict[str, Any]:
    """The changes to the stated rig for which pulses are shaped. The coupling stays, and the drive makes up for it."""
    unknowns, x = memory.unknowns, np.array(memory.x)
    x[X.DRIVE] = NUTATION @ x
    if memory.doubt(NUTATION) > KNOWN_DRIVE:
        x[X.DRIVE] = np.clip(x[X.DRIVE], -math.log(FAR_OFF), math.log(FAR_OFF))
    if kappa := protecting(memory).get(PATHS[X.KAPPA]):  # the pulses then ring down, but keep their angles
        x[X.DRIVE] += unknowns.place_of(X.KAPPA, kappa) - x[X.KAPPA]
    places = [X.KAPPA, X.DETUNING, X.DRIVE] if memory.taken else []
    values = {path: rounded(value, 6) for path, value in unknowns.field_values(x, places, memory.noise).items()}
    return unknowns.changes(values | protecting(memory))


def protecting(memory: Memory) -> dict[str, float]:
    """Where κ sets how long the receiver is protected: a κ for which that is long enough, and the server agrees."""
    awg = memory.server.awg
    if not awg.protect_marker or awg.protect_lag_s is not None:
        return {}
    return {PATHS[X.KAPPA]: min(worst_rig(memory, 0.0).resonator.kappa, memory.server.resonator.kappa)}


def worst_rig(memory: Memory, offset_hz: float) -> Rig:
    """Of the rigs that may still be true, the one in which a pulse at this frequency puts the most photons."""
    unknowns, x, far = memory.unknowns, np.array(memory.x), math.log(FAR_OFF)
    doubts = np.sqrt(np.diag(memory.covariance))
    if memory.has_resonator:
        x[X.KAPPA] -= min(_SURE * doubts[X.KAPPA], far)
        reach = _SURE * doubts[X.DETUNING]
        x[X.DETUNING] += np.clip(unknowns.place_of(X.DETUNING, offset_hz) - x[X.DETUNING], -reach, reach)
    else:
        x[X.KAPPA], x[X.DETUNING] = -far, unknowns.place_of(X.DETUNING, offset_hz)
    if unknowns.stated.line.power_at_volts:  # the same power drives a wider resonator harder
        far += max(memory.x[X.KAPPA] if memory.has_resonator else far, 0) / 2
    if (doubt := memory.doubt(NUTATION)) < KNOWN_DRIVE:
        far = NUTATION @ x + _SURE * doubt
        if doubts[X.DRIVE] < KNOWN_DRIVE:
            far = max(far, x[X.DRIVE] + _SURE * doubts[X.DRIVE])
    x[X.DRIVE] = far
    return unknowns.rig_at(x)


def check_playable(memory: Memory, points: Sequence[Shot], rate_hz: float, offset_hz: float | None = None) -> None:
    """Raise `InputError` unless the shots keep the limits of the server's rig, and of any that may be true."""
    for point in points:
        worst = worst_rig(memory, point.pulses[0].pulse.offset_hz if offset_hz is None else offset_hz)
        for rig in (memory.server, worst):
            check_limits(rig, point.program, rate_hz)
    if protect_lag_s(points[0].rig) < protect_lag_s(memory.server) * (1 - 1e-9) and memory.server.awg.protect_marker:
        raise InputError("rig.awg.protect_lag_s", "the receiver would be protected for less than the server demands")


def brightest_hz(rig: Rig) -> float:
    """The offset at which the line and the resonator together give the largest echo."""
    (knots, density), resonator = line_density(rig.spins), rig.resonator
    offsets = math.tau * resonator.detuning_hz + resonator.kappa * np.sinh(np.linspace(-4, 4, 321))
    heard = np.interp(offsets, knots, density, left=0, right=0) * model.power_response(resonator.decay, offsets)
    return float(offsets[np.argmax(heard)] / math.tau) if heard.any() else resonator.detuning_hz


def usual_period_s(memory: Memory) -> float:
    """The period at which echoes are best measured."""
    t1_s = recovery_s(memory.best, brightest_hz(memory.best))
    if is_loaded(memory):  # hurrying would not tame them
        return max(t1_s * model.BEST_PERIOD_IN_T1, coherent_s(memory.best))
    most = memory.cooperativity * (1 if memory.has_echo else FEWER_SPINS)
    return t1_s * min(model.BEST_PERIOD_IN_T1, _MILD_BACK_ACTION / max(most, 1e-30))


def with_period(memory: Memory, request: Request, period_s: float) -> Request:
    """The request at the period nearest to this one that the spins, the amplifier and the AWG's timer allow."""
    points, line, grid = memory.points(request), memory.server.line, memory.grid
    busy_s = max(point.duration_s for point in points)
    open_s = max(duty_cycle(point.program, _SLOW_HZ) for point in points) / _SLOW_HZ
    rest_s = max(busy_s, line.min_off_s or 0, min(coherent_s(memory.best), usual_period_s(memory) * FEWER_SPINS))
    least_s = max(busy_s + rest_s, open_s / (line.max_duty_cycle or 1) / _ROOM, grid.min_period_s or 0)
    period_s = max(least_s * 1.01, min(period_s, (grid.max_period_s or math.inf) * 0.99))
    return request | {"sequence": request["sequence"] | {"repetition_rate_hz": rounded(1 / period_s, 3)}}


def expected_size(memory: Memory, request: Request) -> float:
    """How far the signal of one pass through the program stands above the noise, on the best rig so far."""
    rig, points = memory.best, memory.points(request)
    replay = Replay(points, rig, memory.cooperativity)
    field = replay.field(rig)[0]
    edges_s = replay.starts_s[:, None] + replay.step_s * np.arange(field.shape[1] + 1) + rig.receiver.delay_s
    shown = recorded(replay, rig, field, edges_s, replay.step_s / 100)
    if not replay.is_echo and len(blind_s := points[0].blind_s):
        shown = shown[edges_s[:, :-1] - rig.receiver.delay_s > blind_s[-1, 1]]
    noise = memory.noise * sum(abs(weight) ** 2 for weight in points[0].weights)
    return float(np.linalg.norm(shown)) * math.sqrt(replay.step_s / noise)


def _smooth(duration_s: float, samples: int, volts: float, offset_hz: float) -> dict[str, Any]:
    """A drive with the envelope sin², whose mean is half of `volts`."""
    count = min(samples, _SHAPE_POINTS)
    envelope = [rounded(volts * math.sin(math.pi * (k + 0.5) / count) ** 2, 4) for k in range(count)]
    return {"shape": "drive", "duration_s": duration_s, "i_volts": envelope, "offset_hz": rounded(offset_hz, 6)}


def volts_for(memory: Memory, angle: float, duration_s: float) -> float:
    """The peak of a smooth drive of this length that turns a spin by `angle` radians, on the resonator's frequency."""
    rig = memory.best
    return angle * rig.resonator.kappa / (math.tau * rig.spins.coupling_hz * rig.drive_per_volt * duration_s)


def probe_s(memory: Memory) -> float:
    """The length of the pulse whose ring-down shows the resonator."""
    rate, reach = memory.grid.sample_rate_hz, max(memory.best.resonator.kappa, splitting(memory) / (2 * FAR_OFF))
    return max(_PROBE_SAMPLES, round(_PROBE_RING_DOWNS / reach * rate)) / rate


def probe(memory: Memory, volts: float) -> Request:
    """One short pulse of about this peak, or less if the limits demand it, and its ring-down."""
    rig, duration_s, rate = memory.best, probe_s(memory), memory.grid.sample_rate_hz
    changes: dict[str, Any] = {}
    if protecting(memory):
        # A longer protection would hide the ring-down. So the pulse is weakened until what a slower resonator
        # leaves of it is no more than the server's rig allows to be left of the full drive.
        kappa = memory.server.resonator.kappa
        changes, slower = memory.unknowns.changes({PATHS[X.KAPPA]: kappa}), kappa - protecting(memory)[PATHS[X.KAPPA]]
        volts = min(volts, rig.awg.max_volts * math.exp(-slower / 2 * protect_lag_s(memory.server)))
    elif memory.has_resonator:
        changes = believed(memory)
    blind_s = clear_margins(memory.unknowns.stated.merged(changes), memory.grid).after / rate
    window_s = _PROBE_WINDOW / rig.resonator.kappa + _CABLES_S + abs(rig.receiver.delay_s)
    offset_hz = rig.resonator.detuning_hz

    def request(longer: float, _: float) -> Request:
        pulse = _smooth(
            duration_s, round(duration_s * rate), min(volts, _ROOM * rig.awg.max_volts) / longer**2, offset_hz
        )
        sequence = {
            "kind": "custom",
            "pulses": [{"start_s": 2 * duration_s, "pulse": pulse}],
            "windows": [  # the first makes a digitiser that waits for a window record the pulse too
                {"start_s": 0.0, "duration_s": duration_s},
                {
                    "start_s": rounded(1.01 * (3 * duration_s + blind_s) + 2 / rate, 4),
                    "duration_s": rounded(window_s, 4),
                },
            ],
            "phase_cycle": [{"phases_deg": [0.0]}, {"phases_deg": [180.0], "weight": -1.0}],
        }
        return {"rig": changes, "sequence": sequence}

    return _within_limits(memory, request)


def echoes(
    memory: Memory,
    angles_deg: tuple[float, float],
    scanned: str | None = None,
    values: Callable[[float], Sequence[float]] | Sequence[float] = (),
) -> Request:
    """A Hahn echo with the shortest pulses and τ that are safe and leave a clean window.

    The pulses are deconvolved bumps. Where the resonator is unknown, or the spins set its response, they are smooth
    drives, whose angle cannot be scanned.

    Args:
        memory: What is known.
        angles_deg: Of the two pulses, on the best rig so far. In a scan of the angle, they are the largest.
        scanned: `angle_deg` or `offset_hz` for both pulses, or `tau_s`.
        values: Of the scan. For τ, it is a function of the shortest.
    """
    best, grid, changes = memory.best, memory.grid, believed(memory)
    rig, rate, kappa = memory.unknowns.stated.merged(changes), grid.sample_rate_hz, best.resonator.kappa
    centre_hz, shaped = rounded(brightest_hz(best), 6), memory.has_resonator and not is_loaded(memory)
    offsets_hz = [min(values), max(values)] if scanned == "offset_hz" and not callable(values) else [centre_hz]
    if shaped:
        strongest = [ShapedPulse(angle_deg=max(angles_deg), phase_deg=0.0, offset_hz=one) for one in offsets_hz]
        try:
            least_s = max(shortest_duration(rig, pulse, grid, "rig", _ROOM) for pulse in strongest)
        except InputError as error:
            raise _unplayable(error) from None
    else:
        least_s = max(volts_for(memory, math.radians(max(angles_deg)), 1.0) / (_ROOM * rig.awg.max_volts), 10 / kappa)
    late_s, margins = abs(best.receiver.delay_s) + 2 * memory.delay_doubt_s, clear_margins(rig, grid)
    # A pulse's field is about 3 / cooperativity times the echo's, and must ring down to that before the window.
    louder = (
        (_LEFT_OVER if shaped else 1) * 3 / max(memory.cooperativity, 1e-30) * (1 if memory.has_echo else FEWER_SPINS)
    )
    ringing_s = max(3.0, 2 * math.log(louder)) / kappa * (1 if memory.has_resonator else FAR_OFF)
    clear_s = max(ringing_s, (max(margins) + 2) / rate)

    def request(longer: float, later: float) -> Request:
        samples = math.ceil(max(least_s, _PULSE_RING_DOWNS / kappa) * longer * rate)
        pulse_s = samples / rate
        half_s = echo_reach_s(best, pulse_s) + late_s
        tau_s = rounded(1.01 * (pulse_s / 2 + clear_s + half_s) * later, 3)
        if scanned == "tau_s":  # the echoes at τ and 3τ must miss the window at every point, if at any
            tau_s = max(tau_s, rounded(1.01 * apart_tau_s(best, pulse_s), 3))
        pulses = [
            {"shape": "bump", "duration_s": pulse_s, "angle_deg": rounded(angle, 4), "offset_hz": centre_hz}
            if shaped
            else _smooth(pulse_s, samples, volts_for(memory, math.radians(angle), pulse_s), centre_hz)
            for angle in angles_deg
        ]
        sequence = {"kind": "hahn", "tau_s": tau_s, "window_s": rounded(2 * half_s, 4), "phase_cycle": "two-step"}
        found = {"rig": changes, "sequence": sequence | {"excite": pulses[0], "refocus": pulses[1]}}
        if scanned is None:
            return found
        owners = ["sequence"] if scanned == "tau_s" else ["sequence.excite", "sequence.refocus"]
        points = [rounded(value, 6) for value in (values(tau_s) if callable(values) else values)]
        return found | {"scan": {"fields": [f"{owner}.{scanned}" for owner in owners], "values": points}}

    return _within_limits(memory, request)


def _within_limits(memory: Memory, request: Callable[[float, float], Request]) -> Request:
    """`request(longer, later)` with the least factors on the pulses' length and on τ that the limits allow."""
    longer = later = 1.0
    for _ in range(_ATTEMPTS):
        found = request(longer, later)
        found["sequence"]["repetition_rate_hz"] = _SLOW_HZ
        try:
            check_playable(memory, memory.points(found), _SLOW_HZ)
        except InputError as error:
            refusal = error
            if isinstance(error, OverLimit):
                longer *= max(error.ratio / _ROOM, 1.1)
            elif "max_pulse_s" in error.message:
                later *= _LONGER
            else:
                longer *= _LONGER
        else:
            return found
    raise _unplayable(refusal)


def _unplayable(error: InputError) -> Ended:
    return Ended("unplayable", f"The next experiment cannot be played within the rig's limits. {error}.")
