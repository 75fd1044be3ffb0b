"""Whether a stored shot may go to the AWG. Only the server's own rig decides."""

from drivers import Playlist, Segment
from pulses import IdealPulse, InputError, Rig, Shot
from pulses.waveform.headroom import check_limits
from service.hardware.grid import IDEAL, awg_grid
from service.rig_file import differences


def cleared_playlist(server: Rig, shot: Shot) -> Playlist:
    """The shot in the driver's terms, or an `InputError` that says why it must not be played."""
    model = shot.rig.awg.model
    if IDEAL in (model, server.awg.model):
        whose = "this experiment's" if model == IDEAL else "the server's"
        raise InputError("rig.awg.model", f"{whose} AWG is {IDEAL}, which is for predictions only", value=model)
    if any(isinstance(timed.pulse, IdealPulse) for timed in shot.pulses):
        raise InputError("sequence", "ideal pulses are for predictions only; give every pulse a real shape")
    grid, program = awg_grid(server), shot.program
    for name, made_for, has in (
        ("model", model, server.awg.model),
        ("profile.max_code", shot.grid.max_code, grid.max_code),
    ):
        if made_for != has:
            message = f"this experiment is for another AWG, with {made_for} where the server's has {has}; post it again"
            raise InputError(f"rig.awg.{name}", message, value=made_for, limit=has)
    check_limits(server, program, shot.sequence.repetition_rate_hz)
    for name in ("gate_lead_s", "gate_lag_s"):
        if (asked := getattr(shot.rig.awg, name)) != (own := getattr(server.awg, name)):
            message = (
                f"this experiment has {asked:g} s, but the server's amplifier gets {own:g} s; post it again with that"
            )
            raise InputError(f"rig.awg.{name}", message, value=asked, limit=own)
    if shot.grid.range_volts > grid.range_volts:
        raise InputError(
            "rig.awg.max_volts",
            f"this experiment would set the AWG's range to {shot.grid.range_volts:g} V, over the server's max_volts "
            f"of {server.awg.max_volts:g} V; post it again without raising max_volts",
            value=shot.rig.awg.max_volts,
            limit=server.awg.max_volts,
        )
    segments = tuple(Segment(segment.i, segment.q, segment.markers) for segment in program.segments)
    rate = shot.sequence.repetition_rate_hz
    return Playlist(program.sample_rate_hz, shot.grid.range_volts, segments, program.steps, rate)


def upload_warnings(server: Rig, shot: Shot) -> list[str]:
    changed = [name for name in differences(server, shot.rig) if name.startswith(("resonator", "line", "awg"))]
    if not changed:
        return []
    return [f"This waveform was computed for other settings of {', '.join(changed)} than the server's rig has."]
