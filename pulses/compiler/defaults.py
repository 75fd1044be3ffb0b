"""Fill in what a sequence leaves to choose: angles, phases, durations and windows."""

from collections.abc import Callable
from contextlib import AbstractContextManager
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
from pulses.spec.sequence import AnySequence, map_pulses, pulses_of, with_pulses

Blame = Callable[[int], AbstractContextManager[object]]
"""Gives a block round the work on one of several sequences, by its index, so that a refusal can name it."""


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


def with_durations(
    rig: Rig, sequences: list[AnySequence], grid: AwgGrid, share: float, progress: Progress, at: Blame
) -> list[AnySequence]:
    """The completed sequences, which get the same defaults, so that they differ only where they were asked to.

    A pulse without a duration gets the shortest that is within `share` of the rig's limits in all of them. The window
    is the shortest that any would get alone, and any other default the largest.
    """
    longest_s: dict[str, float] = {}
    fits: dict[tuple[AnyPulse, str], AnyPulse] = {}

    def with_duration(pulse: AnyPulse, field: str) -> AnyPulse:
        progress(0.0)
        if duration_of(pulse):
            return pulse
        if (pulse, field) not in fits:
            fits[pulse, field] = fitted(rig, pulse, grid, field, share, longest_s.get(field, 0.0))
            longest_s[field] = duration_of(fits[pulse, field])
        return fits[pulse, field]

    timed = list(sequences)
    for k in range(-1, len(timed) - 1):  # an end of a scan mostly needs the longest pulses, which spares later searches
        with at(k % len(timed)):
            timed[k] = _with_matched_chirps(timed[k], map_pulses(timed[k], with_duration), grid.sample_rate_hz)
    timed = _equally_long(sequences[0], timed)
    names = [name for name in kind_of(timed[0]).defaults(rig) if getattr(timed[0], name) is None]
    alone = []
    for k, sequence in enumerate(timed):
        with at(k):
            defaults = kind_of(sequence).defaults(rig)
            own = sequence.model_copy(update={name: defaults[name] for name in names})
            if len(timed) > 1:
                kind_of(own).plan(grid.sample_rate_hz)  # a point that has no room must not set the others' window
            alone.append(with_clear_window(rig, own, grid) if "window_s" in names and rig.goes_blind else own)
    common = {name: (min if name == "window_s" else max)(getattr(own, name) for own in alone) for name in names}
    return [sequence.model_copy(update=common) for sequence in timed]


def _equally_long(asked: AnySequence, timed: list[AnySequence]) -> list[AnySequence]:
    """Each pulse that was `asked` without a duration gets the longest that it has in any of the sequences."""
    rows = [[pulse for pulse, _ in pulses_of(sequence)] for sequence in timed]
    for place, (pulse, _) in enumerate(pulses_of(asked)):
        if not duration_of(pulse):
            longest_s = max(duration_of(row[place]) for row in rows)
            for row in rows:
                if duration_of(row[place]) < longest_s:
                    row[place] = row[place].model_copy(update={"duration_s": longest_s})
    return [with_pulses(sequence, row) for sequence, row in zip(timed, rows, strict=True)]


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
