"""Whether a stored shot or scan may go to the AWG. Only the server's own rig decides."""

from collections.abc import Sequence
from dataclasses import dataclass

from drivers import Playlist, Segment
from pulses import CompiledScan, IdealPulse, InputError, Program, Rig
from pulses.chain import chain_of, check_amplifier_limits, protect_lag_s
from pulses.compiler import Compiled, check_limits, points_of
from pulses.errors import si
from pulses.spec import InitialState
from service.rig.awg import IDEAL, awg_grid, exporter_for
from service.rig.sources import differences

_SAME_TIME = 1 - 1e-9
"""A time that is this much of another equals it but for floating-point error."""
_SAME_RATE = 0.01
"""A timer within this share of the stated rate counts as that rate. Instruments round it by up to half as much."""


@dataclass(frozen=True)
class Loaded:
    """What goes with an upload that the instrument itself does not hold."""

    experiment_id: str
    program: Program
    repetition_rate_hz: float
    initial_state: InitialState
    weights: Sequence[complex]
    """With which the receiver adds the shots of the phase cycle."""
    record_from_s: float
    """Where a simulated record begins unless the request says."""
    is_train: bool
    scan: CompiledScan | None = None


def cleared_playlist(server: Rig, shot: Compiled) -> Playlist:
    """The shot in the driver's terms, or an `InputError` that says why it must not be played."""
    model = shot.rig.awg.model
    if exporter := exporter_for(shot.rig) or exporter_for(server):
        raise InputError("rig.awg.model", exporter.not_driven, value=exporter.model)
    if IDEAL in (model, server.awg.model):
        whose = "this experiment's" if model == IDEAL else "the server's"
        raise InputError("rig.awg.model", f"{whose} AWG is {IDEAL}, which is for predictions only", value=model)
    grid = awg_grid(server)
    for name, made_for, has in (
        ("model", model, server.awg.model),
        ("profile.max_code", shot.grid.max_code, grid.max_code),
    ):
        if made_for != has:
            message = f"this experiment is for another AWG, with {made_for} where the server's has {has}; post it again"
            raise InputError(f"rig.awg.{name}", message, value=made_for, limit=has)
    return playlist_within_limits(server, shot, grid.range_volts)


def playlist_within_limits(server: Rig, shot: Compiled, most_range_volts: float) -> Playlist:
    """The shot in the driver's terms, if it keeps the server's limits. They hold for an upload and an export alike."""
    program = shot.program
    if any(isinstance(timed.pulse, IdealPulse) for timed in points_of(shot)[0].pulses):
        raise InputError("sequence", "ideal pulses are for predictions only; give every pulse a real shape")
    if abs(server.line.if_hz) >= program.sample_rate_hz / 2:
        message = "at this rate the server's IF cannot be made, so its limits cannot be checked; use the server's rate"
        raise InputError("rig.awg.sample_rate_hz", message, value=program.sample_rate_hz)
    check_limits(server, program, shot.sequence.repetition_rate_hz)
    for name in ("gate_lead_s", "gate_lag_s"):
        if (asked := getattr(shot.rig.awg, name)) != (own := getattr(server.awg, name)):
            message = (
                f"this experiment has {asked:g} s, but the server's amplifier gets {own:g} s; post it again with that"
            )
            raise InputError(f"rig.awg.{name}", message, value=asked, limit=own)
    _check_protection(server, shot.rig)
    if shot.grid.range_volts > most_range_volts:
        raise InputError(
            "rig.awg.max_volts",
            f"this experiment would set the AWG's range to {shot.grid.range_volts:g} V, over the server's max_volts "
            f"of {server.awg.max_volts:g} V; post it again without raising max_volts",
            value=shot.rig.awg.max_volts,
            limit=server.awg.max_volts,
        )
    segments = tuple(Segment(segment.i, segment.q, segment.markers) for segment in program.segments)
    first = segments[program.steps[0][0]]
    idle, rate = (int(first.i[0]), int(first.q[0])), shot.sequence.repetition_rate_hz
    null = chain_of(server.line, server.awg.sample_rate_hz).idle
    if min(abs(complex(*idle) * program.volts_per_code - rest) for rest in (null, 0)) > program.volts_per_code:
        message = "this experiment would hold the AWG at other offsets than the server's mixer has, between shots too"
        raise InputError("rig.line.mixer", f"{message}; post it again without changing them")
    return Playlist(program.sample_rate_hz, shot.grid.range_volts, segments, program.steps, rate, program.waits, idle)


def _check_protection(server: Rig, made_for: Rig) -> None:
    """The marker must be high for at least as long round the gate as the server's rig demands."""
    if made_for.awg.protect_marker != server.awg.protect_marker:
        message = "this experiment plays the protection marker, which the server's rig has not wired; post it again"
        if server.awg.protect_marker:
            message = (
                "the server's rig protects the receiver with a marker, and this experiment has none; post it again "
                f"for the server's {server.awg.model}"
            )
        raise InputError(
            "rig.awg.protect_marker", message, value=made_for.awg.protect_marker, limit=server.awg.protect_marker
        )
    for name, side, has_s, needs_s in (
        ("protect_lead_s", "before", made_for.awg.protect_lead_s or 0, server.awg.protect_lead_s or 0),
        ("protect_lag_s", "after", protect_lag_s(made_for), protect_lag_s(server)),
    ):
        if server.awg.protect_marker and has_s < needs_s * _SAME_TIME:
            message = (
                f"this experiment protects the receiver for {si(has_s, 's')} {side} the gate, but the server's rig "
                f"demands {si(needs_s, 's')}; post it again, with a resonator that rings as long as the server's"
            )
            raise InputError(f"rig.awg.{name}", message, value=has_s, limit=needs_s)


def loaded_with(experiment_id: str, shot: Compiled) -> Loaded:
    """A record of a shot with a long wait in it is of use from the pulse that ends the wait."""
    scan, pulses = (shot, ()) if isinstance(shot, CompiledScan) else (None, shot.pulses)
    reading = (timed.start_s for timed in pulses if timed.field in ("sequence.excite", "sequence.recall"))
    record_from_s = next((start_s for start_s in reading if start_s > shot.duration_s / 2), 0.0)
    rate_hz, state = shot.sequence.repetition_rate_hz, shot.sequence.initial_state
    return Loaded(
        experiment_id, shot.program, rate_hz, state, shot.weights, record_from_s, shot.sequence.is_train, scan
    )


def cleared_trigger(server: Rig, loaded: Loaded, timer_period_s: float | None) -> list[str]:
    """Check the amplifier's limits at the rate at which the shots will really play.

    Args:
        server: The server's own rig.
        loaded: What the AWG holds.
        timer_period_s: The period of the AWG's own timer as it reports it, or None if triggers come from outside.

    Returns:
        Warnings about the trigger.

    Raises:
        InputError: The timer would break a limit of the amplifier, or is too fast for a shot of a scan.
    """
    stated_hz = loaded.repetition_rate_hz
    if timer_period_s is None:
        limits = [f"line.{name}" for name in ("max_duty_cycle", "max_pulse_s") if getattr(server.line, name)]
        caution = (
            f"The trigger is external, so echodrive cannot see its rate. It has checked {' and '.join(limits)} for the "
            f"stated repetition rate of {si(stated_hz, 'Hz')} only, which your trigger must not exceed."
        )
        return [caution] if limits else []
    timer_hz = 1 / timer_period_s
    timer = f"the AWG's own timer triggers a shot at {si(timer_hz, 'Hz')}"
    try:
        check_amplifier_limits(server, loaded.program, timer_hz)
    except InputError as error:
        advice = (
            "" if server.awg.trigger else '. Slow the timer, or set awg.trigger = "internal" to let echodrive set it'
        )
        message = f"{timer}, and at that rate {error.message}{advice}"
        raise InputError("rig.awg.trigger", message, value=timer_hz, limit=error.limit) from None
    if loaded.scan and loaded.scan.duration_s > timer_period_s:
        message = (
            f"{timer}, but the scan's longest shot lasts {si(loaded.scan.duration_s, 's')}, so some points would miss "
            'triggers and repeat more slowly than the others. Slow the timer, or set awg.trigger = "internal"'
        )
        raise InputError("rig.awg.trigger", message, value=timer_hz, limit=1 / loaded.scan.duration_s)
    if abs(timer_hz / stated_hz - 1) > _SAME_RATE:
        return [f"The prediction is for {si(stated_hz, 'Hz')}, but {timer}."]
    return []


def other_rig_warnings(server: Rig, shot: Compiled) -> list[str]:
    """A warning if the waveform was computed for another resonator, line or AWG than the server has."""
    changed = [name for name in differences(server, shot.rig) if name.startswith(("resonator", "line", "awg"))]
    if not changed:
        return []
    return [f"This waveform was computed for other settings of {', '.join(changed)} than the server's rig has."]
