"""What the systems for export share: their facts, the checks of a playlist, and the note that goes with the files."""

import json
import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from string import Template
from typing import ClassVar

from pydantic import BaseModel, ConfigDict

from drivers.contract import GATE, TRIGGER, AwgSettings, Playlist, PlaylistRefused, TriggerSource
from drivers.exports.shots import period_samples, runs_of, shots_of

_ROUNDING = 1e-9
"""Two numbers that differ by less than this share are the same but for floating-point error."""
_NOTE_COLUMNS = 100


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The DAC and the sequencer for which a playlist must be compiled. Lengths are in samples."""

    max_code: int
    range_volts: float
    """The output at ``max_code``."""
    granularity: int
    min_length: int
    memory_samples: int = 2**31
    max_segments: int = 2**31
    max_steps: int = 2**31
    max_loops: int = 2**31 - 1
    loops_shots: bool = False
    """Whether the files hold a program that can loop over whole shots. Their steps then count once."""


@dataclass(frozen=True)
class Export:
    """What a system loads."""

    files: dict[str, bytes]
    """Contents by name. Folders are parted by a slash."""
    instructions: str
    """How to load the files, and what is unconfirmed. Each line is a paragraph."""
    gated_pulses: tuple[tuple[int, int], ...] | None = None
    """For a system that makes its own amplifier gate: the first sample of each pulse of a shot, and the one after its
    last. None if the files hold the playlist's gate."""

    def note(self, opening: Sequence[str]) -> bytes:
        """The text of a README: the paragraphs of ``opening``, and then the instructions."""
        lines = [
            textwrap.fill(line, _NOTE_COLUMNS, subsequent_indent=" " * _indent(line), break_on_hyphens=False)
            for line in "\n\n".join([*opening, self.instructions]).splitlines()
        ]
        return "\n".join([*lines, ""]).encode()


class Exporter(BaseModel, ABC):
    """One system. Its fields are the facts that a lab can override, and each description says what is assumed."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    model: ClassVar[str]
    title: ClassVar[str]
    software: ClassVar[str]
    """The maker's program, in which the user loads, starts and stops the files."""
    guarded: ClassVar[tuple[str, ...]]
    """The facts that decide the real level and timing at the amplifier. A wrong one defeats the amplifier's limits."""
    no_spare_marker: ClassVar[str]
    """Why the files hold no marker that protects the receiver."""
    wiring: ClassVar[tuple[str, ...]] = ()
    """The fields of ``AwgSettings`` that the files can set."""

    @property
    @abstractmethod
    def rates_hz(self) -> tuple[float, float]:
        """The lowest and the highest sample rate."""

    @property
    @abstractmethod
    def full_scales_volts(self) -> tuple[float, ...]:
        """The nominal peak volts of each output range, rising. The top code may be one step short of them."""

    @abstractmethod
    def _grid(self, full_scale_volts: float) -> Grid: ...

    @abstractmethod
    def _write(self, playlist: Playlist, settings: AwgSettings, trigger: TriggerSource) -> Export: ...

    def _problems(self, settings: AwgSettings, sample_rate_hz: float) -> Iterator[str]:
        """What this system alone cannot take. Each text begins with the setting's name."""
        yield from ()

    @property
    def not_driven(self) -> str:
        """Why echodrive cannot upload to this system, start it or stop it, and what to do instead."""
        return (
            f"the {self.model} is for export only, so echodrive cannot load, start or stop it; load the files of "
            f"GET /v1/experiments/{{id}}/files with {self.software}, and switch its outputs on and off there"
        )

    def facts(self) -> list[tuple[str, str, str]]:
        """Each fact's name, its value as a rig file writes it, and its meaning."""
        fields = type(self).model_fields
        return [(name, json.dumps(value), fields[name].description or "") for name, value in self]

    def grid(self, max_volts: float) -> Grid:
        """The grid of the smallest output range that holds ``max_volts``, or of the largest if none does."""
        return self._grid(self._full_scale(max_volts))

    def check_settings(self, settings: AwgSettings, sample_rate_hz: float) -> None:
        """Raise ``ValueError`` unless the files can hold this wiring and rate. The message begins with the name."""
        low, high = self.rates_hz
        if not low <= sample_rate_hz <= high:
            rates = f"{low:g} Hz only" if low == high else f"{low:g} to {high:g} Hz"
            raise ValueError(f"sample_rate_hz is {sample_rate_hz:g}, but the {self.model} runs at {rates}")
        if settings.protect_marker:
            cause = self.no_spare_marker
            raise ValueError(f"protect_marker is true, but the files for the {self.model} cannot hold it: {cause}")
        for name, value in settings.model_dump(exclude_defaults=True, exclude=set(self.wiring)).items():
            raise ValueError(f"{name} is {value}, but the files for the {self.model} cannot set that; leave it out")
        if settings.i_channel == settings.q_channel:
            raise ValueError(f"q_channel is {settings.q_channel}, and so is i_channel; they must differ")
        for problem in self._problems(settings, sample_rate_hz):
            raise ValueError(problem)

    def export(
        self, playlist: Playlist, settings: AwgSettings | None = None, trigger: TriggerSource = "internal"
    ) -> Export:
        """The files that play a playlist.

        Args:
            playlist: What to play, compiled for ``grid``.
            settings: The lab's wiring.
            trigger: With ``"internal"`` the system paces the shots itself, at the playlist's repetition rate.

        Raises:
            ValueError: The system cannot take the settings or the sample rate.
            PlaylistRefused: The files cannot hold the playlist faithfully. The message gives the cause.
        """
        settings = settings or AwgSettings()
        self.check_settings(settings, playlist.sample_rate_hz)
        for problem in self._playlist_problems(playlist, trigger):
            raise self._refusal(problem)
        return self._write(playlist, settings, trigger)

    def _playlist_problems(self, playlist: Playlist, trigger: TriggerSource) -> Iterator[str]:
        """The makers' tools pad, wrap or accept most of these faults without an error."""
        grid = self.grid(playlist.range_volts)
        if not math.isclose(playlist.range_volts, grid.range_volts, rel_tol=_ROUNDING):
            yield f"its codes are for a range of {playlist.range_volts:.9g} V, not {grid.range_volts:.9g} V"
        for what, count, most in (
            ("segments", len(playlist.segments), grid.max_segments),
            ("steps", sum(len(shot.steps) for shots, _ in runs_of(playlist) for shot in shots), grid.max_steps),
            ("plays in one step", max(plays for _, plays in playlist.steps), grid.max_loops),
            ("stored samples", sum(len(segment.i) for segment in playlist.segments), grid.memory_samples),
        ):
            if count > most:
                yield f"it has {count} {what}, and the limit is {most}"
        for index, segment in enumerate(playlist.segments):
            length = len(segment.i)
            if not length == len(segment.q) == len(segment.markers):
                yield f"I, Q and the markers of segment {index} differ in length"
            if length < grid.min_length or length % grid.granularity:
                needed = f"a multiple of {grid.granularity}, and at least {grid.min_length}"
                yield f"segment {index} has {length} samples, which must be {needed}"
            if max(max(int(codes.max()), -int(codes.min())) for codes in (segment.i, segment.q)) > grid.max_code:
                yield f"segment {index} has a code beyond the DAC's {grid.max_code}"
            if segment.markers.max() > GATE | TRIGGER:
                yield "it has a third marker, and the files hold only the gate and the digitiser's trigger"
        for shot in shots_of(playlist):
            for (index, _), end in ((shot.steps[0], 0), (shot.steps[-1], -1)):
                segment = playlist.segments[index]
                if (segment.i[end], segment.q[end]) != playlist.idle_codes or segment.markers[end]:
                    yield "a shot must begin and end on the idle codes, with its markers low"
            if trigger == "internal" and shot.samples > period_samples(playlist):
                yield (
                    f"a shot lasts {shot.samples / playlist.sample_rate_hz:.6g} s, which is longer than the period of "
                    f"{1 / playlist.repetition_rate_hz:.6g} s; lower sequence.repetition_rate_hz"
                )

    def _full_scale(self, volts: float) -> float:
        scales = self.full_scales_volts
        return next((scale for scale in scales if volts <= scale * (1 + _ROUNDING)), scales[-1])

    def _refusal(self, cause: str) -> PlaylistRefused:
        return PlaylistRefused(f"the files for the {self.model} cannot hold this experiment: {cause}")

    def _instructions(self, **values: object) -> str:
        """The system's note, followed by each fact with its value."""
        facts = [f"- {name} = {value}. {meaning}" for name, value, meaning in self.facts()]
        heading = "These facts were assumed. Correct any of them under [awg.profile], and post the experiment again."
        return "\n".join([filled(f"{self.model}-note.txt", **values), heading, *facts])


def filled(name: str, /, **values: object) -> str:
    """The text of the template of this name, with each ``$name`` in it replaced."""
    return Template(files(__package__).joinpath("templates", name).read_text("utf-8")).substitute(values)


def _indent(line: str) -> int:
    """How far the later lines of a list's item are set in."""
    return len(re.findall(r"^(?:- |\d+\. | *)", line)[0])
