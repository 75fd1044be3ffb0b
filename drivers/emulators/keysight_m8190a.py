"""An emulated Keysight M8190A."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from drivers.contract import AwgProfile
from drivers.emulators.cycle import Track, Tracks, require_in_step
from drivers.emulators.faults import Faults
from drivers.emulators.keysight_memory import LAST_ID, MARKER_BITS, TABLE_ENTRIES, WORD_MAX, Entry, Memory, Words, shots
from drivers.emulators.markers import Marker, add_marker_levels
from drivers.emulators.scpi import params
from drivers.emulators.scpi.params import Param, boolean, integer, keyword, number, numbered, rounded
from drivers.emulators.scpi.status import Code, ScpiError, quote
from drivers.emulators.scpi.table import CommandTable
from drivers.emulators.server import ScpiEmulator

_ROUTES = ("DAC", "DC", "AC")
_ARM = "ARM[:SEQuence][:STARt][:LAYer]:TRIGger"
_SOURCE = "[SOURce:]"
_TOP_RATES_HZ = {"WPR": 8e9, "WSP": 12e9}  # by DAC mode


@dataclass
class _Route:
    vpp: float
    offset: float = 0.0


@dataclass
class _Channel:
    memory: Memory
    routes: dict[str, _Route]
    route: str = "DAC"
    on: bool = False
    inverted_on: bool = False
    running: bool = False
    mode: str = "ARB"
    continuous: bool = True
    gated: bool = False
    enable: str = "SELF"
    dynamic: bool = False
    first_entry: int = 0
    selected: int = 1  # this and the next three apply in ARB mode
    plays: int = 1
    advance: str = "AUTO"
    marked: bool = False
    sample_marker: Marker = field(default_factory=Marker)
    sync_marker: Marker = field(default_factory=Marker)


@dataclass
class _Settings:
    channels: list[_Channel]
    rate_hz: float
    external_rate_hz: float
    clock: str = "INT"
    reference: str = "AXI"
    reference_hz: float = 100e6
    coupled: bool = False
    byte_order: str = "SWAP"
    source: str = "EXT"
    advance_source: str = "TRIG"
    trigger_hz: float = 1.0
    level: float = 1.0
    slope: str = "POS"

    @property
    def rate_in_use_hz(self) -> float:
        return self.external_rate_hz if self.clock == "EXT" else self.rate_hz


class KeysightM8190aEmulator(ScpiEmulator):
    """An emulated M8190A. It has the sequencer option unless its profile's ``max_steps`` is 1.

    Its granularity and shortest segment follow from the DAC mode, not from the profile. In a playback,
    the gate is the sample marker of I's channel and the trigger that of Q's.
    """

    waits_for_run = r"\*OPC\?|\*WAI"

    def __init__(self, profile: AwgProfile, port: int) -> None:
        self._profile = profile
        self._sequenced = profile.max_steps > 1
        self._top_rates_hz = _TOP_RATES_HZ | {"WSP" if profile.max_code == 2047 else "WPR": profile.max_rate_hz}
        self.faults, table = Faults(), CommandTable()
        self._power_on()
        for add in (self._add_control, self._add_channels, self._add_levels, self._add_segments):
            add(table)
        if self._sequenced:
            self._add_sequences(table)
        super().__init__(table, self.faults, port)

    @property
    def emitting(self) -> bool:
        """Whether it is running with any output on."""
        with self._lock:
            return any(channel.running and (channel.on or channel.inverted_on) for channel in self._state.channels)

    @property
    def memory_used(self) -> int:
        """Samples loaded on the fullest channel."""
        with self._lock:
            return max(channel.memory.used for channel in self._state.channels)

    def _power_on(self) -> None:
        profile = self._profile
        channels = [
            _Channel(
                Memory(profile.memory_samples, LAST_ID if self._sequenced else 1, self.faults),
                {route: _Route(2 * profile.max_range_volts) for route in _ROUTES},
            )
            for _ in range(2)
        ]
        self._state = _Settings(channels, profile.max_rate_hz, profile.max_rate_hz)

    def _tracks(self, i_channel: int, q_channel: int) -> Tracks:
        state, first, second = self._state, self._channel(i_channel), self._channel(q_channel)
        if not state.coupled or first.gated or second.gated:
            raise ScpiError(Code.SETTINGS_CONFLICT, "the channels are gated, or do not start together")
        if any(channel.enable == "ARM" or channel.dynamic for channel in (first, second)):
            raise ScpiError(Code.SETTINGS_CONFLICT, "an enable event or the control port decides what plays")
        entries = _entries(first)
        i, q = shots(entries, first.continuous), shots(_entries(second), second.continuous)
        require_in_step(i, q)
        source = state.advance_source if any(entry.then_waits for entry in entries) else state.source
        if source == "EVEN":
            raise ScpiError(Code.SETTINGS_CONFLICT, "the sequence waits for the event input, not for a trigger")
        held = None if self._profile.holds_idle_codes is False else -1
        return Tracks(
            sample_rate_hz=state.rate_in_use_hz,
            i_volts=Track(i, partial(_volts, first), held),
            q_volts=Track(q, partial(_volts, second), held),
            gate=Track(i, _sample_marker),
            trigger=Track(q, _sample_marker),
            protect=Track(i, partial(_sync_marker, first.memory.vector)),
            trigger_period_s=1 / state.trigger_hz if source == "INT" else None,
        )

    def _add_control(self, table: CommandTable) -> None:
        profile, top = self._profile, self._profile.max_trigger_level_volts
        options = ["002", "12G", "14B", *["02G"] * (profile.memory_samples >= 2**31), *["SEQ"] * self._sequenced]
        table.add("*IDN?", lambda: f"Agilent Technologies,{profile.identity_models[0]},EMULATED,0.0.0.0")
        table.add("*OPT?", lambda: ",".join(options))
        table.add("*RST", self._power_on)
        table.add("INITiate:IMMediate<n>", lambda n: self._run_command(partial(self._set_running, True, n)))
        table.add("ABORt<n>", partial(self._set_running, False))
        table.add("STATus:OPERation:RUN:CONDition?", lambda: self._channel(1).running + 2 * self._channel(2).running)
        table.add("TRIGger[:SEQuence][:STARt]:BEGin<n>[:IMMediate]", lambda n: None)  # the shot ends at once
        table.add(f"{_SOURCE}CARRier<n>:FREQuency?", lambda n: "0,0")  # the up-converter is not emulated
        rate = partial(rounded, low=profile.min_rate_hz, high=max(self._top_rates_hz.values()), digits=10)
        table.add_setting(f"{_SOURCE}FREQuency:RASTer", lambda: self._state, "rate_hz", rate, self._too_fast)
        table.add_settings(
            lambda: self._state,
            (f"{_SOURCE}FREQuency:RASTer:EXTernal", "external_rate_hz", rate),
            (f"{_SOURCE}FREQuency:RASTer:SOURce", "clock", lambda p: keyword(p, "INTernal", "EXTernal", "AXI")),
            (f"{_SOURCE}ROSCillator:SOURce", "reference", lambda p: keyword(p, "INTernal", "EXTernal", "AXI")),
            (f"{_SOURCE}ROSCillator:FREQuency", "reference_hz", lambda p: number(p, 1e6, 200e6)),
            ("INSTrument:COUPle:STATe", "coupled", boolean),
            ("FORMat:BORDer", "byte_order", lambda p: keyword(p, "NORMal", "SWAPped")),
            (f"{_ARM}:SOURce", "source", lambda p: keyword(p, "EXTernal", "INTernal")),
            (f"{_ARM}:FREQuency", "trigger_hz", lambda p: number(p, 1 / profile.max_timer_s, 1 / profile.min_timer_s)),
            (f"{_ARM}:LEVel", "level", lambda p: number(p, -top, top)),
            (f"{_ARM}:SLOPe", "slope", lambda p: keyword(p, "POSitive", "NEGative", "EITHer")),
            ("TRIGger:SOURce:ADVance", "advance_source", lambda p: keyword(p, "TRIGger", "EVENt", "INTernal")),
        )

    def _add_channels(self, table: CommandTable) -> None:
        modes = ("ARBitrary", "STSequence", "STSCenario") if self._sequenced else ("ARBitrary",)
        table.add_settings(
            self._channel,
            ("OUTPut<n>[:NORMal][:STATe]", "on", boolean),
            ("OUTPut<n>:COMPlement[:STATe]", "inverted_on", boolean),
            ("OUTPut<n>:ROUTe[:SELect]", "route", lambda p: keyword(p, *_ROUTES)),
            (f"{_SOURCE}FUNCtion<n>:MODE", "mode", lambda p: keyword(p, *modes)),
            ("INITiate:CONTinuous<n>[:STATe]", "continuous", boolean),
            ("INITiate:CONTinuous<n>:ENABle", "enable", lambda p: keyword(p, "SELF", "ARMed")),
            ("INITiate:GATE<n>[:STATe]", "gated", boolean),
            ("TRACe<n>:SELect", "selected", lambda p: integer(p, 1, LAST_ID)),
            ("TRACe<n>:COUNt", "plays", lambda p: integer(p, 1, WORD_MAX)),
            ("TRACe<n>:ADVance", "advance", lambda p: keyword(p, "AUTO", "CONDitional", "REPeat", "SINGle")),
            ("TRACe<n>:MARKer", "marked", boolean),
        )

    def _add_levels(self, table: CommandTable) -> None:
        """Every route takes the profile's range. A header without a route means the selected one."""
        profile, level = self._profile, "[:LEVel][:IMMediate]"
        vpp = (2 * profile.min_range_volts, 2 * profile.max_range_volts, 2 * profile.range_step_volts)
        for route in (None, *_ROUTES):
            node = f"{_SOURCE}{route}<n>:VOLTage{level}" if route else f"{_SOURCE}VOLTage<n>{level}"
            amplitude, offset = partial(self._route, route, False), partial(self._route, route, True)
            table.add_setting(f"{node}[:AMPLitude]", amplitude, "vpp", lambda p: params.on_grid(p, *vpp))
            table.add_setting(f"{node}:OFFSet", offset, "offset", lambda p: number(p, -1, 1))
        marker = f"{_SOURCE}MARKer<n>"
        add_marker_levels(table, f"{marker}:SAMPle:VOLTage{level}", lambda n: self._channel(n).sample_marker, profile)
        add_marker_levels(table, f"{marker}:SYNC:VOLTage{level}", lambda n: self._channel(n).sync_marker, profile)

    def _add_segments(self, table: CommandTable) -> None:
        memory, stopped = self._memory, self._stopped_memory

        def set_width(n: int, width: Param) -> None:
            table.coupled.defer(partial(self._too_fast, self._state), stopped(n), "width", "segments")
            stopped(n).set_width(width)

        table.add("TRACe<n>:DWIDth", set_width)
        table.add("TRACe<n>:DWIDth?", lambda n: memory(n).width)
        table.add("TRACe<n>:CATalog?", lambda n: memory(n).catalogue())
        table.add("TRACe<n>:DEFine", lambda n, key, length: stopped(n).define(key, length))
        table.add("TRACe<n>:DELete", lambda n, key: stopped(n).delete(key))
        table.add("TRACe<n>:DELete:ALL", lambda n: stopped(n).segments.clear())
        table.add("TRACe<n>:NAME", lambda n, key, name: setattr(memory(n).find(key), "name", params.string(name)))
        table.add("TRACe<n>:NAME?", lambda n, key: quote(memory(n).find(key).name))
        table.add("TRACe<n>:DATA", lambda n, key, offset, *data: memory(n).write(self._order(), key, offset, data))
        table.add("TRACe<n>:DATA?", lambda n, key, offset, length: memory(n).read(key, offset, length))

    def _add_sequences(self, table: CommandTable) -> None:
        memory = self._memory
        table.add("STABle<n>:RESet", lambda n: memory(n).table.clear())
        table.add("STABle<n>:DATA", lambda n, index, *data: memory(n).write_table(self._order(), index, data))
        table.add("STABle<n>:DATA?", lambda n, index, length: memory(n).read_table(index, length))
        select = partial(integer, low=0, high=TABLE_ENTRIES - 1)
        table.add_setting("STABle<n>:SEQuence:SELect", self._channel, "first_entry", select)
        table.add_setting("STABle<n>:DYNamic[:STATe]", self._channel, "dynamic", boolean)
        table.add("SEQuence<n>:DELete:ALL", lambda n: memory(n).sequences.clear())
        table.add("SEQuence<n>:DEFine:NEW?", self._reserve_sequence)
        table.add("SEQuence<n>:CATalog?", self._reserved_sequences)

    def _too_fast(self, state: _Settings) -> str | None:
        top = min(self._top_rates_hz[channel.memory.width] for channel in state.channels)
        return f"the DAC mode allows at most {top:g} Hz" if state.rate_in_use_hz > top else None

    def _channel(self, n: int) -> _Channel:
        return numbered(self._state.channels, n, "channel")

    def _memory(self, n: int) -> Memory:
        return self._channel(n).memory

    def _stopped_memory(self, n: int) -> Memory:
        if self._channel(n).running:
            raise ScpiError(Code.SETTINGS_CONFLICT, f"channel {n} is running")
        return self._memory(n)

    def _route(self, route: str | None, for_offset: bool, n: int) -> _Route:
        channel = self._channel(n)
        if for_offset and (route or channel.route) == "AC":
            raise ScpiError(Code.SETTINGS_CONFLICT, "the AC route has no offset")
        return channel.routes[route or channel.route]

    def _order(self) -> str:
        return "<" if self._state.byte_order == "SWAP" else ">"

    def _set_running(self, running: bool, n: int) -> None:
        channels = self._state.channels if self._state.coupled else [self._channel(n)]
        if running:
            for channel in channels:
                _entries(channel)
        for channel in channels:
            channel.running = running

    def _reserve_sequence(self, n: int, length: Param) -> int:
        """A sequence's id is the index of its first entry."""
        lengths = self._memory(n).sequences
        first = sum(lengths)
        lengths.append(integer(length, 1, TABLE_ENTRIES - first))
        return first

    def _reserved_sequences(self, n: int) -> str:
        lengths = self._memory(n).sequences
        return ",".join(f"{sum(lengths[:k])},{length}" for k, length in enumerate(lengths)) or "0,0"


def _entries(channel: _Channel) -> list[Entry]:
    if channel.mode == "STS":
        return channel.memory.sequence(channel.first_entry)
    if channel.mode != "ARB" or channel.advance != "AUTO":
        raise ScpiError(Code.SETTINGS_CONFLICT, "scenarios, and single segments that wait, are not emulated")
    words = channel.memory.find(str(channel.selected)).words
    return [Entry(words if channel.marked else words & ~MARKER_BITS, channel.plays, False, channel.selected)]


def _sync_marker(vector: int, words: Words) -> NDArray[np.bool_]:
    """Only the first sample of each vector counts."""
    return np.repeat(words[::vector] & 2 > 0, vector)


def _sample_marker(words: Words) -> NDArray[np.bool_]:
    return (words & 1).astype(np.bool_)


def _volts(channel: _Channel, words: Words) -> NDArray[np.float64]:
    bits, route = channel.memory.bits, channel.routes[channel.route]
    return (words >> 16 - bits).astype(np.float64) * (route.vpp / 2 / ((1 << bits - 1) - 1)) + route.offset
