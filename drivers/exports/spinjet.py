"""The Bruker SpinJet: a file of shapes for Xepr, and the times at which a PulseSPEL program must play them.

Xepr times the pulses and makes the gates itself, so the files hold shapes and a table, and no program.
"""

from collections.abc import Iterator
from itertools import chain
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drivers.contract import GATE, TRIGGER, AwgSettings, Playlist, Segment, TriggerSource
from drivers.exports.exporter import Export, Exporter, Grid
from drivers.exports.shots import Interval, Shot, joined, runs, shots_of

_ROWS_AT_ONCE = 4096
"""Rows of a shape that are formatted in one call, which takes about a millisecond and holds up every other thread."""
_ROW = "%.8f,%.8f\n"
"""Eight decimals give each code back to a ten-thousandth of a step."""


class SpinJet(Exporter):
    """A SpinJet in a Bruker ELEXSYS spectrometer."""

    model: ClassVar[str] = "bruker-spinjet"
    title: ClassVar[str] = "Bruker SpinJet"
    software: ClassVar[str] = "Xepr"
    no_spare_marker: ClassVar[str] = "Xepr makes the gates and the receiver's protection itself"
    guarded: ClassVar[tuple[str, ...]] = ("full_scale_volts", "rate_hz")

    full_scale_volts: float = Field(
        default=1.0,
        gt=0,
        description="The volts of the rig file that a sample of 1 at an amplitude of 100 % stands for.",
    )
    rate_hz: float = Field(
        default=1.6e9, gt=0, description="The sample rate of a SpinJet-I. Unconfirmed: that of a SpinJet-II."
    )
    max_code: int = Field(default=8191, ge=1, le=32767, description="Unconfirmed: the DAC's top code, here of 14 bits.")
    granularity: int = Field(
        default=16,
        ge=1,
        description="Unconfirmed: pulses start and end on multiples of this many samples. At 1.6 GS/s, 16 samples are "
        "10 ns, which suits a pulse programmer with steps of 2 ns.",
    )
    min_gap_samples: int = Field(
        default=16, ge=1, description="Unconfirmed: the shortest delay. Pulses that are closer become one shape."
    )
    conjugate: bool = Field(
        default=False, description="Unconfirmed: one group finds Xepr's phase reversed. If true, Q changes its sign."
    )
    normalise: bool = Field(
        default=False,
        description="Unconfirmed: whether Xepr scales each shape up to 1. If true, each shape reaches 1 already, and "
        "its amplitude in awg-blocks.txt brings it down.",
    )
    first_shape: int = Field(default=10, ge=10, description="The number of the first shape. Lower ones are Xepr's own.")
    last_shape: int = Field(default=1_000_000, ge=10, description="Unconfirmed: the highest number of a shape.")
    memory_samples: int = Field(
        default=2_000_000, ge=1, description="Unconfirmed: the samples of all shapes together. Xepr may allow fewer."
    )

    @property
    def rates_hz(self) -> tuple[float, float]:
        return self.rate_hz, self.rate_hz

    @property
    def full_scales_volts(self) -> tuple[float, ...]:
        return (self.full_scale_volts,)

    def _grid(self, full_scale_volts: float) -> Grid:
        size = self.granularity
        return Grid(max_code=self.max_code, range_volts=full_scale_volts, granularity=size, min_length=size)

    def _write(self, playlist: Playlist, settings: AwgSettings, trigger: TriggerSource) -> Export:
        if any(playlist.idle_codes):
            raise self._refusal(
                "it rests on the mixer's offsets between pulses, where a SpinJet plays nothing; null the mixer in "
                "Xepr, and take the offsets out of line.mixer"
            )
        shots = shots_of(playlist)
        gates, windows = (self._marker(playlist, shots, bit) for bit in (GATE, TRIGGER))
        driven = [self._driven(segment) for segment in playlist.segments]
        pulses = joined([pulse for shot in shots for pulse in shot.unrolled(driven)], self.min_gap_samples)
        shapes, played = self._shapes(playlist, shots, pulses)
        peaks = [int(np.abs(codes).max()) for codes in shapes]
        scales = [peak if self.normalise and peak else self.max_code for peak in peaks]
        blocks = {columns: f"awg{number}" for number, columns in enumerate(dict.fromkeys(played))}
        events = [
            *((*pulse, "pulse", blocks[columns]) for pulse, columns in zip(pulses, played, strict=True)),
            *((*gate, "gate", "") for gate in gates),
            *((*window, "acquire", "") for window in windows),
            (0, shots[0].samples, "shot", ""),
        ]
        sample_ns = 1e9 / playlist.sample_rate_hz
        rows = [
            f"{event},{start * sample_ns:.15g},{(stop - start) * sample_ns:.15g},{block}\n"
            for start, stop, event, block in sorted(events, key=lambda event: (event[0], -event[1]))
        ]
        files = {
            "shapes.shp": "".join(chain(*map(self._shape_text, range(len(shapes)), shapes, scales))).encode(),
            "awg-blocks.txt": "\n".join(self._block(*block, scales) for block in blocks.items()).encode(),
            "timing.csv": "".join(["event,start_ns,length_ns,block\n", *rows]).encode(),
        }
        covered = len(joined(pulses + windows, 0)) < len(pulses) + len(windows)
        instructions = self._instructions(
            shapes=len(shapes),
            steps=len(shots),
            sample_ns=f"{sample_ns:g}",
            volts=f"{self.full_scale_volts:g}",
            peak=f"{100 * max(peaks, default=0) / self.max_code:.4g}",
            peak_volts=f"{self.full_scale_volts * max(peaks, default=0) / self.max_code:.4g}",
            period_us=f"{1e6 / playlist.repetition_rate_hz:.9g}",
            covered=" A window overlaps a shape here, and Xepr may not record during a pulse." * covered,
        )
        return Export(files, instructions, tuple(pulses))

    def _marker(self, playlist: Playlist, shots: list[Shot], bit: int) -> list[Interval]:
        """When a marker is high, which must be the same in every shot."""
        in_segment = [runs(segment.markers & bit) for segment in playlist.segments]
        first = shots[0].unrolled(in_segment)
        if any(shot.samples != shots[0].samples or shot.unrolled(in_segment) != first for shot in shots[1:]):
            raise self._refusal(
                "its shots differ in timing, and the steps of a cycle in Xepr cannot; export each alone"
            )
        return first

    def _driven(self, segment: Segment) -> list[Interval]:
        """Where a segment is not zero, widened to the pulse programmer's grid."""
        blocks = np.count_nonzero((segment.i | segment.q).reshape(-1, self.granularity), axis=1)
        return [(start * self.granularity, stop * self.granularity) for start, stop in runs(blocks)]

    def _shapes(
        self, playlist: Playlist, shots: list[Shot], pulses: list[Interval]
    ) -> tuple[list[NDArray[np.int16]], list[tuple[int, ...]]]:
        """The distinct shapes, each of shape (samples, 2), and which of them each pulse plays in each shot."""
        numbers: dict[bytes, int] = {}
        by_place: dict[object, int] = {}
        played, stored = [], 0
        for start, stop in pulses:
            self._check_size(stop - start, 1)
            places = [shot.pieces(start, stop) for shot in shots]
            for place in places:
                if place not in by_place:
                    parts = [(playlist.segments[k].i[a:b], playlist.segments[k].q[a:b]) for k, a, b in place]
                    codes = np.concatenate([np.column_stack(part) for part in parts]).tobytes()
                    stored += (stop - start) * (codes not in numbers)
                    by_place[place] = numbers.setdefault(codes, len(numbers))
                    self._check_size(stored, len(numbers))
            played.append(tuple(by_place[place] for place in places))
        return [np.frombuffer(codes, np.int16).reshape(-1, 2) for codes in numbers], played

    def _check_size(self, samples: int, shapes: int) -> None:
        if samples > self.memory_samples:
            raise self._refusal(
                f"its shapes take at least {samples} samples, and the profile fact memory_samples is "
                f"{self.memory_samples}; use fewer or shorter pulses"
            )
        if (last := self.first_shape + shapes - 1) > self.last_shape:
            raise self._refusal(f"it needs a shape {last}, and the profile fact last_shape is {self.last_shape}")

    def _shape_text(self, index: int, codes: NDArray[np.int16], scale: int) -> Iterator[str]:
        number = self.first_shape + index
        yield f'begin shape{number} "echodrive {number}"\n'
        for start in range(0, len(codes), _ROWS_AT_ONCE):
            rows = codes[start : start + _ROWS_AT_ONCE] * (1, -1 if self.conjugate else 1) / scale
            yield _ROW * len(rows) % tuple(rows.ravel().tolist())
        yield f"end shape{number}\n"

    def _block(self, columns: tuple[int, ...], name: str, scales: list[int]) -> str:
        """Start and end frequency, phase, amplitude and shape, for each step. The shapes hold all the phases."""
        amplitudes = [f"{100 * scales[index] / self.max_code:.8g}" for index in columns]
        rows = [*[["0"] * len(columns)] * 3, amplitudes, [str(self.first_shape + index) for index in columns]]
        return "\n".join([f"begin {name}", *map(" ".join, rows), f"end {name}", ""])
