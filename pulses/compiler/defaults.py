"""Fill in what a sequence leaves to choose: angles, phases, durations and windows."""

from pulses.compiler.headroom import fitted
from pulses.compiler.sampling import duration_of
from pulses.compiler.shapes import angles_of
from pulses.errors import InputError
from pulses.program.grid import AwgGrid
from pulses.spec.pulse import AnyPulse, IdealPulse, ShapedPulse, StoredPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence, Cpmg, Custom, EchoSequence, Recovery, map_pulses


def with_angles(sequence: AnySequence) -> AnySequence:
    usual: dict[str, tuple[float | None, float]] = {
        "sequence.excite": (90.0, 90.0),
        "sequence.refocus": (180.0, 0.0 if isinstance(sequence, Cpmg) else 90.0),
        "sequence.nutate": (None, 90.0),
    }
    if isinstance(sequence, Recovery):
        usual["sequence.prepare"] = (180.0 if sequence.method == "inversion" else 90.0, 90.0)

    def filled(pulse: AnyPulse, field: str) -> AnyPulse:
        if isinstance(pulse, StoredPulse):
            raise InputError(field, "only the service can look up a stored design; give the design's pulse itself")
        if not isinstance(pulse, ShapedPulse | IdealPulse):
            return pulse
        usual_angle, usual_phase = usual.get(field, (None, 0.0))
        angle = usual_angle if pulse.angle_deg is None else pulse.angle_deg
        if angle is None:
            raise InputError(f"{field}.angle_deg", "this pulse needs its angle, such as 90 or 180")
        if (angles := angles_of(pulse.shape)) and angle not in angles:
            message = f"{pulse.shape} exists for {' and '.join(f'{a:g}°' for a in angles)} only, not {angle:g}°"
            raise InputError(f"{field}.angle_deg", message, value=angle, limit=angles)
        phase = usual_phase if pulse.phase_deg is None else pulse.phase_deg
        return pulse.model_copy(update={"angle_deg": angle, "phase_deg": phase})

    return map_pulses(sequence, filled)


def with_durations(rig: Rig, sequence: AnySequence, grid: AwgGrid, share: float) -> AnySequence:
    """Pulses that are left to choose use `share` of the limits."""
    sequence = map_pulses(sequence, lambda pulse, field: fitted(rig, pulse, grid, field, share))
    if isinstance(sequence, Custom):
        return sequence
    chosen: dict[str, float] = {"window_s": sequence.window_s or _window_s(rig, sequence)}
    if isinstance(sequence, Recovery) and sequence.method == "saturation":
        spacing = float(f"{1.3 * (duration_of(sequence.prepare) + _echo_length_s(rig)):.3g}")
        chosen |= {"repeats": sequence.repeats or 8, "spacing_s": sequence.spacing_s or spacing}
    return sequence.model_copy(update=chosen)


def _echo_length_s(rig: Rig) -> float:
    line = rig.spins.offsets
    width_hz = line.offsets_hz[-1] - line.offsets_hz[0] if line.shape == "table" else line.width_hz
    return max(30 / rig.resonator.kappa, 6 / width_hz)


def _window_s(rig: Rig, sequence: EchoSequence) -> float:
    """Long enough for the resonator, the line and the pulses, within 80 % of the time between pulses."""
    wanted = max(_echo_length_s(rig), 4 * duration_of(sequence.excite), 4 * duration_of(sequence.refocus))
    return float(f"{min(wanted, 0.8 * (2 * sequence.tau_s - duration_of(sequence.refocus))):.3g}")
