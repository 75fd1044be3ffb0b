"""Compile a scan: the shots of all its points, as one program for an AWG."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from pulses.compiler.compile import compile_shots
from pulses.compiler.cycle import cycle_of
from pulses.compiler.shot import Shot
from pulses.errors import AwgFull, InputError, OverLimit, si
from pulses.limits import MAX_SCAN_PULSES, MAX_SCAN_SHOTS
from pulses.program.grid import AwgGrid
from pulses.program.program import Program
from pulses.progress import Progress, part
from pulses.spec.rig import Rig
from pulses.spec.scan import Scan
from pulses.spec.sequence import AnySequence, pulses_of

_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?( [pnµmkMG]?(s|Hz)\b)?")
"""Warnings that differ only in their numbers are of one kind."""


@dataclass(frozen=True, eq=False)
class CompiledScan:
    """A scan as it plays: each point's phase cycle `scan.repeats` times, and then the next point's."""

    scan: Scan
    points: tuple[Shot, ...]
    """One for each value. They differ only in the scanned fields, and the times of each count from its own start."""

    @cached_property
    def program(self) -> Program:
        """What the AWG holds. Every shot waits for a trigger, and the first follows the last."""
        return Program.joined([point.program for point in self.points], self.scan.repeats)

    @property
    def rig(self) -> Rig:
        """The rig that it plays on."""
        return self.points[0].rig

    @property
    def grid(self) -> AwgGrid:
        """The grid that it was compiled for."""
        return self.points[0].grid

    @property
    def duration_s(self) -> float:
        """The length of the longest shot."""
        return max(point.duration_s for point in self.points)

    @property
    def sequence(self) -> AnySequence:
        """That of the first point, with every default filled in. With `scan` it gives the same program again."""
        return self.points[0].sequence

    @property
    def weights(self) -> list[complex]:
        """With which the receiver adds the shots of each phase cycle."""
        return self.points[0].weights

    @property
    def first_samples(self) -> list[int]:
        """Where each point begins, with the program's shots end to end."""
        return list(accumulate((p.program.samples * self.scan.repeats for p in self.points[:-1]), initial=0))

    @property
    def origins_s(self) -> list[float]:
        """The time 0 of each point's record, on its own clock: the start of its first window, or else of its shot."""
        return [point.windows_s[0][0] if point.windows_s else 0.0 for point in self.points]

    @property
    def record_s(self) -> float:
        """The length of a record that holds every window of any point, or without windows any whole shot."""
        return max(p.windows_s[-1][1] - p.windows_s[0][0] if p.windows_s else p.duration_s for p in self.points)

    def played_on(self, rig: Rig) -> "CompiledScan":
        """The same waveform on another rig, as after a wrong calibration."""
        return replace(self, points=tuple(point.played_on(rig) for point in self.points))

    def gathered(self, warnings: Iterable[Iterable[str]]) -> tuple[str, ...]:
        """The warnings of each point in turn, as one of each kind that says which points it is about."""
        kinds: dict[str, dict[int, str]] = {}
        for k, of_point in enumerate(warnings):
            for warning in of_point:
                kinds.setdefault(_NUMBER.sub("", warning), {}).setdefault(k, warning)
        return tuple(self._about(found) for found in kinds.values())

    def _about(self, found: dict[int, str]) -> str:
        first, last = min(found), max(found)
        if len(found) == len(self.points) and len(set(found.values())) == 1:
            return found[first]
        more = f", and likewise at {len(found) - 1} more up to point {last}" if last > first else ""
        return f"At {_point(self.scan, first)}{more}: {found[first]}"


Compiled = Shot | CompiledScan
"""What an AWG can be given."""


def points_of(compiled: Compiled) -> tuple[Shot, ...]:
    """The points of a scan, or else the one shot."""
    return compiled.points if isinstance(compiled, CompiledScan) else (compiled,)


def compile_scan(
    rig: Rig,
    sequence: AnySequence,
    scan: Scan,
    grid: AwgGrid,
    *,
    relaxation: bool = True,
    progress: Progress | None = None,
) -> CompiledScan:
    """Compile every point of a scan into one program, in which equal stretches are stored once.

    What the sequence leaves out is the same at every point: a pulse gets the longest duration that any point needs,
    and the window the shortest. The limits hold for the program as a whole. The other arguments are those of
    `compile_shot`.

    Raises:
        InputError: A point cannot be played, and then `field` is `scan.values.<index>`. Or the AWG cannot hold the
            scan, and then `field` is `scan.values`, and `limit` is how many of its first points fit.
    """
    scan.check(sequence)

    def compiled(values: Sequence[float], progress: Progress | None) -> list[Shot]:
        sequences = _sequences(sequence, scan, values, grid)
        return compile_shots(rig, sequences, grid, scan.repeats, relaxation=relaxation, progress=progress, at=_at)

    def refusal(values: Sequence[float]) -> InputError | None:
        try:
            compiled(values, part(progress, 0, 0))
        except _AtPoint as fault:
            return fault.error
        except AwgFull as error:
            return error
        return None

    try:
        found = CompiledScan(scan, tuple(compiled(scan.values, progress)))
    except _AtPoint as fault:
        others = (value for value in reversed(scan.values) if value != scan.values[fault.index])
        if (other := next(others, None)) is not None and str(refusal([other])) == str(fault.error):
            raise fault.error from None  # it has nothing to do with the point
        raise _refused(scan, fault.index, fault.error) from None
    except AwgFull as error:
        reason = error.message
    else:
        _check_points(found)
        return found
    fitting, too_many = 0, len(scan.values)
    while too_many - fitting > 1:
        middle = (fitting + too_many) // 2
        fitting, too_many = (fitting, middle) if refusal(scan.values[:middle]) else (middle, too_many)
    count = len(scan.values)
    way_out = f"The first {fitting} of its {count} points would fit" if fitting else "Not even its first point fits"
    if scan.repeats > 1:
        way_out += f" with {scan.repeats} repeats. Use fewer, and average over more passes instead"
    raise InputError("scan.values", f"the scan does not fit the AWG: {reason}. {way_out}", value=count, limit=fitting)


class _AtPoint(Exception):
    """The refusal of one point."""

    def __init__(self, index: int, error: InputError) -> None:
        self.index, self.error = index, error


@contextmanager
def _at(index: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if type(error) not in (InputError, OverLimit):  # a lack of memory is no fault of one point
            raise
        raise _AtPoint(index, error) from None


def _sequences(sequence: AnySequence, scan: Scan, values: Sequence[float], grid: AwgGrid) -> list[AnySequence]:
    """The sequence at each of the values. Raises `AwgFull` at once for a scan that is far too large."""
    most = min(grid.most_steps(scan.repeats) * scan.repeats, MAX_SCAN_SHOTS)
    if (shots := len(values) * scan.repeats * len(cycle_of(sequence))) > most:
        raise AwgFull("scan", f"it has {shots} shots, and the sequencer can hold {most} at most")
    if (pulses := len(values) * len(pulses_of(sequence))) > MAX_SCAN_PULSES:
        raise AwgFull("scan", f"its points have {pulses} pulses in all, and the limit is {MAX_SCAN_PULSES}")
    sequences, coming = [], scan.model_copy(update={"values": tuple(values)}).sequences(sequence)
    for k in range(len(values)):
        with _at(k):
            sequences.append(next(coming))
    return sequences


def _check_points(compiled: CompiledScan) -> None:
    """Refuse points that would not make one curve."""
    scan, points, rate_hz = compiled.scan, compiled.points, compiled.sequence.repetition_rate_hz
    longest_s, longest = max((point.duration_s, k) for k, point in enumerate(points))
    if longest_s * rate_hz > 1:
        message = (
            f"the shot at {_point(scan, longest)} lasts {si(longest_s, 's')}, longer than the period of "
            f"{si(1 / rate_hz, 's')} that all points share; repeat at {0.9999 / longest_s:.5g} Hz at most"
        )
        raise InputError("sequence.repetition_rate_hz", message, value=rate_hz, limit=1 / longest_s)
    for k, point in enumerate(points):
        if (count := len(point.windows_s)) and not -count <= scan.echo_index < count:
            message = f"{_point(scan, k)} has {count} windows, counted from 0; −1 is the last"
            raise InputError("scan.echo_index", message, value=scan.echo_index, limit=count - 1)
        if compiled.rig.spins.t2_train_s and not point.sequence.is_train and any(p.sequence.is_train for p in points):
            message = "one echo decays with spins.t2_s and the trains with spins.t2_train_s; start from 2 echoes"
            raise _refused(scan, k, InputError("sequence.echoes", message, limit=2))


def _point(scan: Scan, index: int) -> str:
    return f"point {index} ({scan.fields[0]} = {scan.values[index]:.9g})"


def _refused(scan: Scan, index: int, error: InputError) -> InputError:
    return InputError(
        f"scan.values.{index}",
        f"{_point(scan, index)} cannot be played. {error}",
        value=scan.values[index],
        limit=error.limit if error.field in scan.fields else None,
        shortest_duration_s=error.shortest_duration_s,
    )
