"""What an emulated Tektronix AWG5200 and AWG70000 share."""

from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from drivers.contract import AwgProfile
from drivers.emulators import tek_sequencer as sequencer
from drivers.emulators.cycle import Cycle, Track, Tracks, require_in_step
from drivers.emulators.faults import Faults
from drivers.emulators.markers import Marker, add_marker_levels
from drivers.emulators.scpi import params
from drivers.emulators.scpi.params import Param, boolean, integer, keyword, number, numbered, rounded
from drivers.emulators.scpi.status import Code, ScpiError, quote
from drivers.emulators.scpi.table import CommandTable
from drivers.emulators.server import ScpiEmulator
from drivers.emulators.tek_float_lists import INPUTS, FloatWaveform, Lists, Sequence, Step
from drivers.emulators.tek_sequencer import Element

_LEVEL = "VOLTage[:LEVel][:IMMediate]"
_MAX_OFFSET_VOLTS = 2.0
_RATE_DIGITS, _TIMER_DIGITS = 10, 3  # to which the instrument rounds


@dataclass
class _Marker(Marker):
    waiting: str = "LOW"
    stopped: str = "OFF"


@dataclass
class _Channel:
    bits: int
    path: str
    vpp: float
    markers: list[_Marker]
    on: bool = False
    offset: float = 0.0
    mode: str = "CONT"
    source: str = "ATR"
    waiting: str = "ZERO"
    asset: FloatWaveform | Sequence | None = None
    track: int = 1


@dataclass
class _Input:
    level: float = 1.4
    slope: str = "POS"


@dataclass
class _Settings:
    """Everything that ``*RST`` resets, apart from the lists."""

    channels: list[_Channel]
    rate_hz: float
    running: bool = False
    all_off: bool = False
    mode: str = "AWG"
    clock: str = "INT"
    timer_s: float = 0.1
    directory: str = quote("")
    inputs: dict[str, _Input] = field(default_factory=lambda: {"ATR": _Input(), "BTR": _Input()})


class TekFloatEmulator(ScpiEmulator):
    """An emulated AWG5200 or AWG70000. It has the sequencer option unless its profile's ``max_steps`` is 1."""

    waits_for_run = ".*"  # AWGC:RUN is a blocking command
    full_bits: ClassVar[int]  # the DAC's resolution without markers
    marker_masks: ClassVar[tuple[int, ...]]  # in the marker byte, from marker 1 on
    paths: ClassVar[dict[str, bool]]  # output paths, the reset one first, and whether each has an offset

    def __init__(self, profile: AwgProfile, port: int) -> None:
        self._profile = sequencer.as_named(profile)
        faults, table = Faults(), CommandTable()
        self._lists = Lists(self._profile, faults)
        self._power_on()
        for add in (self._add_control, self._add_channels, self._add_trigger, self._lists.add_waveform_commands):
            add(table)
        if profile.max_steps > 1:
            self._lists.add_sequence_commands(table)
            table.add("SLISt:SEQuence:DELete", self._delete_sequence)
            table.add("[SOURce<n>:]CASSet:SEQuence", self._assign_sequence)
        super().__init__(table, faults, port)

    @property
    def emitting(self) -> bool:
        """Whether it is running with any output on."""
        with self._lock:
            state = self._state
            return state.running and not state.all_off and any(channel.on for channel in state.channels)

    @property
    def memory_used(self) -> int:
        """Samples loaded on the fullest channel."""
        with self._lock:
            return max(sequencer.memory_needed(self._elements(n), self._profile) for n in self._numbers())

    def _options(self) -> list[str]:
        return list(self._profile.sequencer_options[:1]) if self._profile.max_steps > 1 else []

    def _power_on(self) -> None:
        profile, path = self._profile, params.short_form(next(iter(self.paths)))
        self._lists.sequences.clear()
        self._lists.waveforms.clear()
        channels = [
            _Channel(self.full_bits, path, 2 * profile.max_range_volts, [_Marker() for _ in self.marker_masks])
            for _ in self._numbers()
        ]
        self._state = _Settings(channels, profile.max_rate_hz)

    def _tracks(self, i_channel: int, q_channel: int) -> Tracks:
        if self._state.mode != "AWG":
            raise ScpiError(Code.SETTINGS_CONFLICT, "it is working as a function generator")
        i, q = self._cycle(i_channel), self._cycle(q_channel)
        require_in_step(i, q)
        channel = self._channel(i_channel)
        source = channel.asset.steps[0].wait if isinstance(channel.asset, Sequence) else channel.source
        return Tracks(
            sample_rate_hz=self._state.rate_hz,
            i_volts=self._analogue(i, channel),
            q_volts=self._analogue(q, self._channel(q_channel)),
            gate=Track(i, partial(self._marker_states, channel, 1)),
            trigger=Track(i, partial(self._marker_states, channel, 2)),
            protect=Track(q, partial(self._marker_states, self._channel(q_channel), 1)),
            trigger_period_s=self._state.timer_s if source == "ITR" else None,
        )

    def _analogue(self, cycle: Cycle[FloatWaveform], channel: _Channel) -> Track[np.float64]:
        obeys = not isinstance(channel.asset, Sequence) or self._profile.holds_idle_codes is not False
        return Track(cycle, partial(_volts, channel), 0 if obeys and channel.waiting == "FIRS" else None)

    def _marker_states(self, channel: _Channel, m: int, waveform: FloatWaveform) -> NDArray[np.bool_]:
        """A marker exists only if the DAC has given up a bit for it."""
        mask = self.marker_masks[m - 1] if m <= self.full_bits - channel.bits else 0
        return (waveform.marks[:, 0] & mask).astype(np.bool_)

    def _add_control(self, table: CommandTable) -> None:
        profile = self._profile
        table.add("*IDN?", lambda: f"TEKTRONIX,{profile.identity_models[0]},EMULATED,FV:0.0.0.0")
        table.add("*OPT?", lambda: ",".join(self._options()) or "0")
        table.add("*RST", self._power_on)
        table.add("AWGControl:CONFigure:CNUMber?", lambda: profile.channels)
        table.add("AWGControl:RUN[:IMMediate]", lambda: self._run_command(self._start))
        table.add("AWGControl:STOP[:IMMediate]", self._stop)
        table.add("AWGControl:RSTate?", self._run_state)
        table.add("WLISt:WAVeform:DELete", self._delete_waveform)
        table.add_settings(
            lambda: self._state,
            ("OUTPut:OFF", "all_off", boolean),
            ("INSTrument:MODE", "mode", lambda p: keyword(p, "AWG", "FGEN")),
            ("CLOCk:SOURce", "clock", lambda p: keyword(p, "INTernal", "EFIXed", "EVARiable", "EXTernal")),
            ("CLOCk:SRATe", "rate_hz", self._new_rate),
            (
                "TRIGger:INTerval",
                "timer_s",
                lambda p: rounded(p, profile.min_timer_s, profile.max_timer_s, _TIMER_DIGITS),
            ),
            ("MMEMory:CDIRectory", "directory", lambda p: quote(params.string(p))),
        )

    def _add_channels(self, table: CommandTable) -> None:
        profile, source = self._profile, "[SOURce<n>:]"
        vpp = (2 * profile.min_range_volts, 2 * profile.max_range_volts, 2 * profile.range_step_volts)
        fewest_bits = self.full_bits - len(self.marker_masks)
        later = profile.identity_models[0] != "AWG70002A"  # whose manual has neither paths nor ITR for a channel
        timer = profile.timer_for_channels or (later and profile.timer_for_channels is None)
        inputs = INPUTS if timer else INPUTS[:2]
        table.add_settings(
            self._channel,
            ("OUTPut<n>[:STATe]", "on", boolean),
            ("OUTPut<n>:WVALue[:ANALog][:STATe]", "waiting", lambda p: keyword(p, "FIRSt", "ZERO")),
            (f"{source}DAC:RESolution", "bits", lambda p: integer(p, fewest_bits, self.full_bits)),
            (f"{source}{_LEVEL}[:AMPLitude]", "vpp", lambda p: params.on_grid(p, *vpp)),
            (f"{source}RMODe", "mode", lambda p: keyword(p, "CONTinuous", "TRIGgered", "TCONtinuous")),
            (f"{source}TINPut", "source", lambda p: keyword(p, *inputs)),
        )
        if profile.output_paths or (later and profile.output_paths is None):
            table.add_setting("OUTPut<n>:PATH", self._channel, "path", lambda p: keyword(p, *self.paths))
        offset = partial(number, low=-_MAX_OFFSET_VOLTS, high=_MAX_OFFSET_VOLTS)
        table.add_setting(f"{source}{_LEVEL}:OFFSet", self._channel_with_offset, "offset", offset)
        add_marker_levels(table, f"{source}MARKer<n>:{_LEVEL}", self._marker, profile)
        marker = self._marker
        table.add_setting("OUTPut<n>:WVALue:MARKer<n>", marker, "waiting", lambda p: keyword(p, "FIRSt", "LOW", "HIGH"))
        table.add_setting("OUTPut<n>:SVALue:MARKer<n>", marker, "stopped", lambda p: keyword(p, "OFF", "LOW"))
        table.add(f"{source}CASSet:WAVeform", self._assign_waveform)
        table.add(f"{source}CASSet?", self._assigned)

    def _add_trigger(self, table: CommandTable) -> None:
        top = self._profile.max_trigger_level_volts

        def at(which: Param) -> _Input:
            return self._state.inputs[keyword(which, *INPUTS[:2])]

        def force(which: Param = "ATR") -> None:
            at(which)  # the shot ends where it began, waiting

        table.add("TRIGger:LEVel", lambda p, which="ATR": setattr(at(which), "level", number(p, -top, top)))
        table.add("TRIGger:LEVel?", lambda which="ATR": at(which).level)
        table.add(
            "TRIGger:SLOPe", lambda p, which="ATR": setattr(at(which), "slope", keyword(p, "POSitive", "NEGative"))
        )
        table.add("TRIGger:SLOPe?", lambda which="ATR": at(which).slope)
        table.add("TRIGger[:IMMediate]", force)
        table.add("*TRG", lambda: None)

    def _new_rate(self, rate: Param) -> float:
        if self._state.clock == "EXT":
            raise ScpiError(Code.SETTINGS_CONFLICT, "the external clock sets the sample rate")
        return rounded(rate, self._profile.min_rate_hz, self._profile.max_rate_hz, _RATE_DIGITS)

    def _numbers(self) -> range:
        return range(1, self._profile.channels + 1)

    def _channel(self, n: int) -> _Channel:
        return numbered(self._state.channels, n, "channel")

    def _channel_with_offset(self, n: int) -> _Channel:
        channel = self._channel(n)
        if not any(has for path, has in self.paths.items() if params.short_form(path) == channel.path):
            raise ScpiError(Code.SETTINGS_CONFLICT, f"the path {channel.path} has no offset")
        return channel

    def _marker(self, n: int, m: int) -> _Marker:
        return numbered(self._channel(n).markers, m, "marker")

    def _elements(self, n: int) -> list[Element[FloatWaveform]]:
        """What channel ``n`` would step through."""
        channel = self._channel(n)
        if isinstance(channel.asset, Sequence):
            return [_element(step, n, channel.track, len(channel.asset)) for step in channel.asset.steps]
        return [] if channel.asset is None else [Element({n: channel.asset}, waits=channel.mode != "CONT")]

    def _cycle(self, n: int) -> Cycle[FloatWaveform]:
        return sequencer.on_channel(sequencer.cycle(self._elements(n), self._profile), n)

    def _start(self) -> None:
        for elements in list(filter(None, map(self._elements, self._numbers()))) or [[]]:
            sequencer.check_playable(elements, self._profile)
        self._state.running = True

    def _stop(self) -> None:
        self._state.running = False

    def _run_state(self) -> int:
        if not self._state.running:
            return 0
        return 1 if all(elements[0].waits for elements in map(self._elements, self._numbers()) if elements) else 2

    def _assign_waveform(self, n: int, name: Param) -> None:
        self._channel(n).asset = self._lists.playable(name)

    def _assign_sequence(self, n: int, name: Param, track: Param) -> None:
        channel, sequence = self._channel(n), self._lists.sequences.find(name)
        channel.track, channel.asset = integer(track, 1, sequence.tracks), sequence

    def _assigned(self, n: int) -> str:
        channel = self._channel(n)
        if isinstance(channel.asset, Sequence):
            return quote(f"{channel.asset.name},{channel.track}")
        return quote("" if channel.asset is None else channel.asset.name)

    def _delete_sequence(self, name: Param) -> None:
        self._unload(set(self._lists.sequences.delete(name)))

    def _delete_waveform(self, name: Param) -> None:
        doomed = set(self._lists.waveforms.delete(name))
        self._unload({*doomed})
        for sequence in self._lists.sequences.listed:
            for step in sequence.steps:
                if kept_out := [track for track, waveform in step.tracks.items() if waveform in doomed]:
                    step.tracks = {track: w for track, w in step.tracks.items() if track not in kept_out}
                    self._unload({sequence})

    def _unload(self, assets: set[FloatWaveform | Sequence]) -> None:
        for channel in self._state.channels:
            if channel.asset in assets:
                channel.asset = None
                self._stop()


def _element(step: Step, n: int, track: int, last: int) -> Element[FloatWaveform]:
    targets: dict[int | str, int] = {"FIRS": 1, "LAST": last, "END": 0, "NEXT": 0}
    return Element(
        waveforms={n: step.tracks[track]} if track in step.tracks else {},
        loops=step.repeat if isinstance(step.repeat, int) else 1,
        endless=step.repeat == "INF",
        waits=step.wait != "OFF",
        goes_to=step.go_to != "NEXT",
        target=step.go_to if isinstance(step.go_to, int) else targets[step.go_to],
    )


def _volts(channel: _Channel, waveform: FloatWaveform) -> NDArray[np.float64]:
    full_scale = (1 << channel.bits - 1) - 1
    codes = np.rint(waveform.levels().astype(np.float64) * full_scale)
    return codes * (channel.vpp / 2 / full_scale) + channel.offset
