"""Fill in what a sequence leaves to choose: angles, phases, durations and windows."""

from typing import Literal

from pulses.compiler.chirps import matched_durations
from pulses.compiler.headroom import fitted
from pulses.compiler.kinds import Rotation, kind_of
from pulses.compiler.shapes import angles_of
from pulses.compiler.windows import with_clear_window
from pulses.errors import InputError, si
from pulses.limits import MAX_PULSE_SAMPLES
from pulses.program.grid import AwgGrid
from pulses.progress import Progress
from pulses.spec.pulse import Angled, AnyPulse, Chirp, IdealPulse, ShapedPulse, StoredPulse, angle_of, duration_of
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence, map_pulses


def with_angles(sequence: AnySequence) -> AnySequence:
    """The sequence with the usual angle and phase in each pulse that leaves them out.

    Raises:
        InputError: A pulse needs an angle, its shape does not exist for its angle, or it names a stored design.
    """

    def filled(pulse: AnyPulse, field: str) -> AnyPulse:
        if isinstance(pulse, StoredPulse):
            raise InputError(field, "only the service can look up a stored design; give the design's pulse itself")
        if not isinstance(pulse, Angled):
            return pulse
        usual = _usual(sequence, field)
        phase = usual.phase_deg if pulse.phase_deg is None else pulse.phase_deg
        if isinstance(pulse, Chirp) and pulse.adiabaticity is not None:
            return pulse.model_copy(update={"phase_deg": phase})
        angle = usual.angle_deg if pulse.angle_deg is None else pulse.angle_deg
        if angle is None:
            raise InputError(f"{field}.angle_deg", "this pulse needs its angle, such as 90 or 180")
        if isinstance(pulse, Chirp) and angle > 180:
            raise InputError(
                f"{field}.angle_deg", f"a chirp turns by 180° at most, not {angle:g}°", value=angle, limit=180
            )
        if (angles := angles_of(pulse.shape)) and angle not in angles:
            message = f"{pulse.shape} exists for {' and '.join(f'{a:g}°' for a in angles)} only, not {angle:g}°"
            raise InputError(f"{field}.angle_deg", message, value=angle, limit=angles)
        return pulse.model_copy(update={"angle_deg": angle, "phase_deg": phase})

    return map_pulses(sequence, filled)


def with_durations(rig: Rig, sequence: AnySequence, grid: AwgGrid, share: float, progress: Progress) -> AnySequence:
    """The completed sequence. A pulse without a duration gets the shortest within `share` of the rig's limits."""

    def timed(pulse: AnyPulse, field: str) -> AnyPulse:
        progress(0.0)
        return fitted(rig, pulse, grid, field, share)

    sequence = _with_matched_chirps(sequence, map_pulses(sequence, timed), grid.sample_rate_hz)
    defaults = kind_of(sequence).defaults(rig)
    chosen = {name: defaults[name] for name in defaults if getattr(sequence, name) is None}
    sequence = sequence.model_copy(update=chosen)
    return with_clear_window(rig, sequence, grid) if "window_s" in chosen and rig.goes_blind else sequence


def with_shape(rig: Rig, sequence: AnySequence, grid: AwgGrid, shape: Literal["square", "ideal"]) -> AnySequence:
    """The sequence with square or ideal pulses of the same rotations, offsets and centres, for comparison.

    Raises:
        InputError: A pulse states no angle, and its place in the sequence has no usual one.
    """

    def replaced(pulse: AnyPulse, field: str) -> AnyPulse:
        angle = phase = None
        if isinstance(pulse, Angled):
            angle, phase = angle_of(pulse), pulse.phase_deg
        elif _usual(sequence, field).angle_deg is None:
            raise InputError(field, "this pulse states no angle for another to match")
        if shape == "ideal":
            return IdealPulse(angle_deg=angle, phase_deg=phase, offset_hz=pulse.offset_hz)
        return ShapedPulse(shape=shape, angle_deg=angle, phase_deg=phase, offset_hz=pulse.offset_hz)

    return kind_of(sequence).with_pulses(replaced, lambda pulse, field: fitted(rig, pulse, grid, field))


def _with_matched_chirps(asked: AnySequence, timed: AnySequence, rate: float) -> AnySequence:
    """Where an echo is made by chirps alone, lengthen those that were `asked` without a duration to match."""
    names, pulses = kind_of(timed).echo_places, kind_of(timed).echo_pulses()
    fixed = [bool(duration_of(pulse)) for pulse in kind_of(asked).echo_pulses()]
    for name, pulse, duration_s in zip(names, pulses, matched_durations(pulses, fixed, rate), strict=True):
        if duration_s * rate > MAX_PULSE_SAMPLES:
            message = (
                f"to match the other chirp it must last {si(duration_s, 's')}, over the limit of {MAX_PULSE_SAMPLES} "
                "samples; narrow the sweep, or lower awg.sample_rate_hz"
            )
            raise InputError(f"sequence.{name}.duration_s", message, value=duration_s, limit=MAX_PULSE_SAMPLES / rate)
        if duration_s > duration_of(pulse):
            timed = timed.model_copy(update={name: pulse.model_copy(update={"duration_s": duration_s})})
    return timed


def _usual(sequence: AnySequence, field: str) -> Rotation:
    return kind_of(sequence).rotations().get(field.removeprefix("sequence."), Rotation())
