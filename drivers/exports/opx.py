"""The Quantum Machines OPX: a QUA program with its configuration.

The OPX stores few samples, so each segment is cut again: whatever is constant becomes a wait or a constant pulse. A
pulse carries one marker, so the gate goes with the element "drive", and the trigger with an element "digitiser".
"""

import json
import math
from collections.abc import Iterator
from itertools import count, pairwise
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drivers.contract import GATE, TRIGGER, AwgSettings, Playlist, Segment, TriggerSource
from drivers.exports.exporter import Export, Exporter, Grid, filled
from drivers.exports.shots import Interval, rest_samples, runs, runs_of

_FULL_SCALE_VOLTS, _FULL_SCALE_CODE = 0.5, 2**15
_VOLTS_PER_CODE = _FULL_SCALE_VOLTS / _FULL_SCALE_CODE
_RATE_HZ = 1e9
_CYCLE_NS, _MIN_NS = 4, 16
"""The sequencer's clock, and the shortest pulse or wait. As counts of samples they suit any whole divider too."""
_MIN_CONSTANT = 256
"""A constant stretch of this many samples gets a pulse of its own. Shorter ones would only lengthen the program."""
_MAX_STEPS = 1000
"""Beyond this the compiler packs a shot into fewer segments. The size of the OPX's program memory is not known."""
_MAX_COUNT = 2**31 - 1
"""The largest integer of QUA."""
_ELEMENTS = ("drive", "digitiser")

_Action = tuple[str | None, int]
"""The name of a pulse, or None for a wait, and its length in ns."""


class Opx(Exporter):
    """An OPX or OPX+, as the controller "con1"."""

    model: ClassVar[str] = "qm-opx"
    title: ClassVar[str] = "Quantum Machines OPX"
    software: ClassVar[str] = "QUA"
    no_spare_marker: ClassVar[str] = "they drive only the digital outputs of the gate and the trigger"
    guarded: ClassVar[tuple[str, ...]] = ("gate_port", "trigger_port", "marker_delay_ns", "min_rate_hz")
    wiring: ClassVar[tuple[str, ...]] = ("i_channel", "q_channel")

    gate_port: int = Field(default=1, ge=1, le=10, description="The digital output of the amplifier's gate.")
    trigger_port: int = Field(default=2, ge=1, le=10, description="The digital output of the digitiser's trigger.")
    marker_delay_ns: int = Field(
        default=136, ge=0, description="Unconfirmed: the delay that aligns the digital outputs with the analogue ones."
    )
    min_rate_hz: float = Field(
        default=_RATE_HZ,
        ge=1e6,
        le=_RATE_HZ,
        description="Lower it to allow 1 GS/s over a whole number. Unconfirmed: how the OPX then interpolates. The "
        "prediction and the limits assume that it holds each sample.",
    )
    memory_samples: int = Field(
        default=65_000, ge=1, description="Unconfirmed: the samples that the drive can store, I and Q together."
    )
    max_cycles: int = Field(
        default=2**24 - 1, ge=2**20, lt=2**31, description="Unconfirmed: the longest wait or pulse, in cycles of 4 ns."
    )

    @property
    def rates_hz(self) -> tuple[float, float]:
        return self.min_rate_hz, _RATE_HZ

    @property
    def full_scales_volts(self) -> tuple[float, ...]:
        return (_FULL_SCALE_VOLTS,)

    def _grid(self, full_scale_volts: float) -> Grid:
        top = _FULL_SCALE_CODE - 1
        return Grid(
            max_code=top,
            range_volts=top * _VOLTS_PER_CODE,
            granularity=_CYCLE_NS,
            min_length=_MIN_NS,
            max_steps=_MAX_STEPS,
            loops_shots=True,
        )

    def _problems(self, settings: AwgSettings, sample_rate_hz: float) -> Iterator[str]:
        if not math.isclose(_RATE_HZ / sample_rate_hz, round(_RATE_HZ / sample_rate_hz), rel_tol=1e-12):
            yield f"sample_rate_hz is {sample_rate_hz:g}, but on the {self.model} it must be 1e9 over a whole number"
        if self.gate_port == self.trigger_port:
            yield f"profile has {self.gate_port} as both gate_port and trigger_port; they must differ"

    def _write(self, playlist: Playlist, settings: AwgSettings, trigger: TriggerSource) -> Export:
        library, lines = _Library(playlist), []
        actions = [library.actions(segment) for segment in playlist.segments]
        for problem in self._library_problems(library):
            raise self._refusal(problem)
        number = count(1)
        for shots, repeats in runs_of(playlist):
            run = []
            for shot in shots:
                run.append(f"# Shot {next(number)}")
                if trigger == "external":
                    run.append('wait_for_trigger("drive")')
                run += ['align("drive", "digitiser")', "with strict_timing_():"]
                run += [f"    {line}" for index, plays in shot.steps for line in self._step(actions[index], plays)]
                if trigger == "internal" and (rest := rest_samples(playlist, shot, _CYCLE_NS, _MIN_NS)):
                    run += self._wait(rest * library.sample_ns, _ELEMENTS)
            lines += _loop("repeat", repeats, run) if repeats > 1 else run
        wiring = {
            "i": settings.i_channel,
            "q": settings.q_channel,
            "gate": self.gate_port,
            "trigger": self.trigger_port,
        }
        program = filled(
            "qm-opx-program.txt",
            offset_i=playlist.idle_codes[0] * _VOLTS_PER_CODE,
            offset_q=playlist.idle_codes[1] * _VOLTS_PER_CODE,
            delay=self.marker_delay_ns,
            shots="\n".join(f"        {line}" for line in lines),
            **wiring,
        )
        pacing = "Each shot waits for the trigger input." if trigger == "external" else "The shots need no trigger."
        files = {
            "program.py": program.encode(),
            "pulses.json": json.dumps(library.tables, default=np.ndarray.tolist).encode(),
        }
        return Export(files, self._instructions(pacing=pacing, **wiring))

    def _library_problems(self, library: "_Library") -> Iterator[str]:
        if library.stored_samples > self.memory_samples:
            yield (
                f"its pulses take {library.stored_samples} samples, I and Q together, and the profile fact "
                f"memory_samples is {self.memory_samples}; use fewer or shorter pulses, or lower the profile fact "
                "min_rate_hz and then awg.sample_rate_hz"
            )
        if library.largest_code >= _FULL_SCALE_CODE:
            yield (
                f"without the mixer's offset, which the OPX adds itself, a pulse reaches "
                f"{library.largest_code * _VOLTS_PER_CODE:.6g} V, and it must stay under {_FULL_SCALE_VOLTS} V; "
                "lower awg.max_volts"
            )
        longest_ns = max((pulse["length"] for pulse in library.tables["pulses"].values()), default=0)
        if (cycles := longest_ns // _CYCLE_NS) > self.max_cycles:
            yield f"a pulse lasts {cycles} cycles, and the profile fact max_cycles is {self.max_cycles}"

    def _step(self, actions: tuple[list[_Action], ...], plays: int) -> list[str]:
        """The lines that play one segment so many times, on both elements."""
        if not any(name for own in actions for name, _ in own):
            return self._wait(plays * sum(length_ns for _, length_ns in actions[0]), _ELEMENTS)
        lines = []
        for element, own in zip(_ELEMENTS, actions, strict=True):
            for name, length_ns in own:
                lines += [f'play("{name}", "{element}")'] if name else self._wait(length_ns, (element,))
        return lines if plays == 1 else _loop("n", plays, lines)

    def _wait(self, length_ns: int, elements: tuple[str, ...]) -> list[str]:
        """A wait of any length. A long one is a loop, which leaves at least the shortest wait after it."""
        least, names = _MIN_NS // _CYCLE_NS, ", ".join(map(json.dumps, elements))
        chunk = self.max_cycles - least
        whole, left = divmod(length_ns // _CYCLE_NS - least, chunk)
        if whole > _MAX_COUNT:
            raise self._refusal(f"a wait of {length_ns / 1e9:.3g} s is more than it can count; repeat the shots faster")
        looped = _loop(f"{elements[-1]}_waits", whole, [f"wait({chunk}, {names})"]) if whole else []
        return [*looped, f"wait({left + least}, {names})"]


class _Library:
    """The pulses, waveforms and markers of a QUA configuration. Equal ones are stored once."""

    def __init__(self, playlist: Playlist) -> None:
        self.sample_ns, self._idle = round(_RATE_HZ / playlist.sample_rate_hz), playlist.idle_codes
        self.tables: dict[str, dict[str, Any]] = {"pulses": {}, "waveforms": {}, "digital_waveforms": {}}
        self.stored_samples = self.largest_code = 0
        self._names: dict[object, str] = {}

    def actions(self, segment: Segment) -> tuple[list[_Action], list[_Action]]:
        """What the drive and the digitiser do during one play of a segment."""
        drive = []
        for start, stop in _stretches(segment):
            i, q = segment.i[start:stop].astype(np.int32), segment.q[start:stop].astype(np.int32)
            codes = {"I": i - self._idle[0], "Q": q - self._idle[1]}
            drive.append(self._action("drive", segment.markers[start:stop] & GATE, codes))
        return drive, [self._action("digitiser", segment.markers & TRIGGER, {})]

    def _action(self, element: str, marker: NDArray[Any], codes: dict[str, NDArray[Any]]) -> _Action:
        length_ns = len(marker) * self.sample_ns
        if not (marker.any() or any(one.any() for one in codes.values())):
            return None, length_ns
        pulse: dict[str, Any] = {"operation": "control", "length": length_ns}
        if codes:
            pulse["waveforms"] = {channel: self._waveform(one) for channel, one in codes.items()}
        if marker.any():
            edges = sorted({0, len(marker), *(edge for run in runs(marker) for edge in run)})
            levels = [(int(marker[a] > 0), (b - a) * self.sample_ns) for a, b in pairwise(edges)]
            pulse["digital_marker"] = self._named("digital_waveforms", "marker", {"samples": levels})
        return self._named("pulses", element, pulse), length_ns

    def _waveform(self, codes: NDArray[Any]) -> str:
        self.largest_code = max(self.largest_code, int(np.abs(codes).max()))
        if codes.min() == codes.max():
            return self._named("waveforms", "level", {"type": "constant", "sample": int(codes[0]) * _VOLTS_PER_CODE})
        if (key := codes.tobytes()) not in self._names:
            self.stored_samples += len(codes)
            # Left to itself, the OPX compresses a waveform with an error of several codes. A lower rate excludes that.
            exact = {"max_allowed_error": 0.0} if self.sample_ns == 1 else {"sampling_rate": _RATE_HZ / self.sample_ns}
            self._named("waveforms", "shape", {"type": "arbitrary", **exact, "samples": codes * _VOLTS_PER_CODE}, key)
        return self._names[key]

    def _named(self, table: str, prefix: str, entry: dict[str, Any], key: object = None) -> str:
        name = self._names.setdefault(key or json.dumps(entry), f"{prefix}_{len(self.tables[table])}")
        self.tables[table][name] = entry
        return name


def _stretches(segment: Segment) -> list[Interval]:
    """A segment cut at the ends of its long constant stretches, into lengths that the OPX can play."""
    length, edges = len(segment.i), [0]
    unchanged = (segment.i[1:] == segment.i[:-1]) & (segment.q[1:] == segment.q[:-1])
    for first, last in runs(unchanged):
        start, stop = -(-first // _CYCLE_NS) * _CYCLE_NS, (last + 1) // _CYCLE_NS * _CYCLE_NS
        start = max(start, edges[-1] + _MIN_NS) if start > edges[-1] else start
        stop = min(stop, length - _MIN_NS) if stop < length else stop
        if stop - start >= _MIN_CONSTANT:
            edges += [start, stop]
    return list(pairwise(sorted({*edges, length})))


def _loop(counter: str, plays: int, lines: list[str]) -> list[str]:
    return [f"with for_({counter}, 0, {counter} < {plays}, {counter} + 1):", *(f"    {line}" for line in lines)]
