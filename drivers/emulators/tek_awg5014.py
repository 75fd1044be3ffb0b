"""An emulated Tektronix AWG5014C."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from drivers.contract import AwgProfile
from drivers.emulators import tek_sequencer as sequencer
from drivers.emulators.cycle import Track, Tracks
from drivers.emulators.faults import Faults
from drivers.emulators.markers import Marker, add_marker_levels
from drivers.emulators.scpi import params
from drivers.emulators.scpi.params import Param, boolean, integer, keyword, number, numbered, rounded
from drivers.emulators.scpi.status import Code, ScpiError, quote
from drivers.emulators.scpi.table import CommandTable
from drivers.emulators.server import ScpiEmulator
from drivers.emulators.tek_sequencer import Element
from drivers.emulators.tek_waveforms import FULL_SCALE, Waveform, WaveformList

_LEVEL = "VOLTage[:LEVel][:IMMediate]"
_TRIGGER = "TRIGger[:SEQuence]"
_ELEMENT = "SEQuence:ELEMent<n>"
_MAX_OFFSET_VOLTS = 2.25
_RATE_DIGITS, _TIMER_DIGITS = 8, 3  # to which the instrument rounds


@dataclass
class _Channel:
    on: bool = False
    direct: bool = False
    vpp: float = 0.6
    offset: float = 0.0
    markers: list[Marker] = field(default_factory=lambda: [Marker(), Marker()])


@dataclass
class _Settings:
    """Everything that ``*RST`` resets."""

    channels: list[_Channel]
    rate_hz: float
    clock: str = "INT"
    reference: str = "INT"
    reference_type: str = "FIX"
    running: bool = False
    mode: str = "CONT"
    single: Element[Waveform] = field(default_factory=Element)  # what plays in every mode but SEQ
    sequence: list[Element[Waveform]] = field(default_factory=list)
    source: str = "EXT"
    timer_s: float = 0.1
    level: float = 1.4
    slope: str = "POS"
    impedance: int = 1000
    wait_value: str = "FIRS"


class TekAwg5014Emulator(ScpiEmulator):
    """An emulated AWG5014C. Time does not pass in it: a shot is over as soon as it is triggered."""

    waits_for_run = ""  # not even *OPC?, which always answers at once

    def __init__(self, profile: AwgProfile, port: int) -> None:
        self._profile = profile = sequencer.as_named(profile)
        faults = Faults()
        self._waveforms = WaveformList(
            2 * profile.max_segments, profile.memory_samples, profile.channels * profile.memory_samples, faults
        )
        self._reset()
        table = CommandTable()
        for add in (self._add_control, self._add_levels, self._add_trigger, self._add_list, self._add_sequence):
            add(table)
        super().__init__(table, faults, port)

    @property
    def emitting(self) -> bool:
        """Whether it is running with any output on."""
        with self._lock:
            return self._state.running and any(channel.on for channel in self._state.channels)

    @property
    def memory_used(self) -> int:
        """Samples loaded on the fullest channel."""
        with self._lock:
            return sequencer.memory_needed(self._loaded(), self._profile)

    def _tracks(self, i_channel: int, q_channel: int) -> Tracks:
        shots, state = sequencer.cycle(self._loaded(), self._profile), self._state
        i, q = (sequencer.on_channel(shots, n) for n in (i_channel, q_channel))
        holds = state.mode != "SEQ" or self._profile.holds_idle_codes is not False
        held = {"FIRS": 0, "LAST": -1}[state.wait_value] if holds else None
        return Tracks(
            sample_rate_hz=state.rate_hz,
            i_volts=Track(i, partial(_volts, self._channel(i_channel)), held),
            q_volts=Track(q, partial(_volts, self._channel(q_channel)), held),
            gate=Track(i, lambda waveform: waveform.marker(1)),
            trigger=Track(i, lambda waveform: waveform.marker(2)),
            protect=Track(q, lambda waveform: waveform.marker(1)),
            trigger_period_s=state.timer_s if state.source == "INT" else None,
        )

    def _power_on(self) -> None:
        self._waveforms.clear()
        self._reset()

    def _add_control(self, table: CommandTable) -> None:
        profile = self._profile
        table.add("*IDN?", lambda: f"TEKTRONIX,{profile.identity_models[0]},EMULATED,SCPI:99.0 FW:0.0")
        table.add("*RST", self._reset)
        table.add("AWGControl:CONFigure:CNUMber?", lambda: profile.channels)
        table.add("AWGControl:RUN[:IMMediate]", lambda: self._run_command(self._start))
        table.add("AWGControl:STOP[:IMMediate]", self._stop)
        table.add("AWGControl:RSTate?", self._run_state)
        table.add("AWGControl:RMODe", self._set_mode)
        table.add("AWGControl:RMODe?", lambda: self._state.mode)
        table.add("AWGControl:SEQuencer:TYPE?", self._sequencer_type)
        table.add_setting("AWGControl:CLOCk:SOURce", lambda: self._state, "clock", _internal_or_external)
        table.add_settings(
            self._clock,
            ("[SOURce<n>:]FREQuency[:CW][:FIXed]", "rate_hz", self._new_rate),
            ("[SOURce<n>:]ROSCillator:SOURce", "reference", _internal_or_external),
            ("[SOURce<n>:]ROSCillator:TYPE", "reference_type", lambda p: keyword(p, "FIXed", "VARiable")),
        )

    def _add_levels(self, table: CommandTable) -> None:
        table.add_setting("OUTPut<n>[:STATe]", self._channel, "on", boolean)
        table.add("AWGControl:DOUTput<n>[:STATe]", self._set_direct)
        table.add("AWGControl:DOUTput<n>[:STATe]?", lambda n: self._channel(n).direct)
        table.add(f"[SOURce<n>:]{_LEVEL}[:AMPLitude]", self._set_amplitude)
        table.add(f"[SOURce<n>:]{_LEVEL}[:AMPLitude]?", lambda n: self._channel(n).vpp)
        offset = partial(number, low=-_MAX_OFFSET_VOLTS, high=_MAX_OFFSET_VOLTS)
        table.add_setting(f"[SOURce<n>:]{_LEVEL}:OFFSet", self._amplified_channel, "offset", offset)
        add_marker_levels(table, f"[SOURce<n>:]MARKer<n>:{_LEVEL}", self._marker, self._profile)

    def _add_trigger(self, table: CommandTable) -> None:
        profile = self._profile
        settings: tuple[tuple[str, str, Callable[[Param], object]], ...] = (
            ("SOURce", "source", _internal_or_external),
            ("TIMer", "timer_s", lambda p: rounded(p, profile.min_timer_s, profile.max_timer_s, _TIMER_DIGITS)),
            ("LEVel", "level", lambda p: number(p, -profile.max_trigger_level_volts, profile.max_trigger_level_volts)),
            ("SLOPe", "slope", lambda p: keyword(p, "POSitive", "NEGative")),
            ("IMPedance", "impedance", _impedance),
            ("WVALue", "wait_value", lambda p: keyword(p, "FIRSt", "LAST")),
        )
        for node, attribute, convert in settings:
            table.add_setting(f"{_TRIGGER}:{node}", lambda: self._state, attribute, convert)
        for header in ("*TRG", f"{_TRIGGER}[:IMMediate]"):
            table.add(header, lambda: None)  # the shot ends where it began, waiting

    def _add_list(self, table: CommandTable) -> None:
        waveforms = self._waveforms
        table.add("WLISt:SIZE?", lambda: len(waveforms.listed))
        table.add("WLISt:NAME?", lambda index: waveforms.name_at(index, 0))
        table.add("WLISt:WAVeform:NEW", waveforms.new)
        table.add("WLISt:WAVeform:DELete", self._delete)
        table.add("WLISt:WAVeform:DATA", waveforms.write)
        table.add("WLISt:WAVeform:DATA?", waveforms.read)
        table.add("WLISt:WAVeform:LENGth?", lambda name: len(waveforms.find(name)))
        table.add("WLISt:WAVeform:TYPE?", lambda name: waveforms.find(name).kind)
        table.add("[SOURce<n>:]WAVeform", lambda n, name: self._assign(self._state.single, n, name))
        table.add("[SOURce<n>:]WAVeform?", lambda n: self._assigned(self._state.single, n))

    def _add_sequence(self, table: CommandTable) -> None:
        profile, element = self._profile, self._element
        table.add("SEQuence:LENGth", self._resize_sequence)
        table.add("SEQuence:LENGth?", lambda: len(self._state.sequence))
        table.add(f"{_ELEMENT}:WAVeform<n>", lambda k, n, name: self._assign(element(k), n, name))
        table.add(f"{_ELEMENT}:WAVeform<n>?", lambda k, n: self._assigned(element(k), n))
        table.add_setting(f"{_ELEMENT}:LOOP:COUNt", element, "loops", lambda p: integer(p, 1, profile.max_loops))
        table.add_setting(f"{_ELEMENT}:LOOP:INFinite", element, "endless", boolean)
        table.add_setting(f"{_ELEMENT}:TWAit", element, "waits", boolean)
        table.add_setting(f"{_ELEMENT}:GOTO:STATe", element, "goes_to", boolean)
        table.add_setting(
            f"{_ELEMENT}:GOTO:INDex", element, "target", lambda p: integer(p, 1, len(self._state.sequence))
        )

    def _reset(self) -> None:
        self._state = _Settings([_Channel() for _ in range(self._profile.channels)], self._profile.max_rate_hz)

    def _channel(self, n: int) -> _Channel:
        return numbered(self._state.channels, n, "channel")

    def _amplified_channel(self, n: int) -> _Channel:
        if self._channel(n).direct:
            raise ScpiError(Code.SETTINGS_CONFLICT, f"the direct output of channel {n} has no offset")
        return self._channel(n)

    def _clock(self, n: int) -> _Settings:
        self._channel(n)
        return self._state  # one clock, under every channel's name

    def _new_rate(self, rate: Param) -> float:
        state = self._state
        if state.clock == "EXT" or (state.reference, state.reference_type) == ("EXT", "VAR"):
            raise ScpiError(Code.SETTINGS_CONFLICT, "an external signal sets the sample rate")
        return rounded(rate, self._profile.min_rate_hz, self._profile.max_rate_hz, _RATE_DIGITS)

    def _marker(self, n: int, m: int) -> Marker:
        return numbered(self._channel(n).markers, m, "marker")

    def _element(self, k: int) -> Element[Waveform]:
        return numbered(self._state.sequence, k, "sequence element")

    def _loaded(self) -> list[Element[Waveform]]:
        return self._state.sequence if self._state.mode == "SEQ" else [self._state.single]

    def _start(self) -> None:
        sequencer.check_playable(self._loaded(), self._profile)
        self._state.running = True

    def _stop(self) -> None:
        self._state.running = False

    def _run_state(self) -> int:
        state = self._state
        if not state.running:
            return 0
        waits = state.sequence[0].waits if state.mode == "SEQ" else state.mode != "CONT"
        return 1 if waits else 2

    def _sequencer_type(self) -> str:
        return "HARD" if sequencer.fits_hardware(self._loaded(), self._profile) else "SOFT"

    def _set_mode(self, mode: Param) -> None:
        self._state.mode = keyword(mode, "CONTinuous", "TRIGgered", "GATed", "SEQuence")
        self._stop()

    def _set_direct(self, n: int, state: Param) -> None:
        channel = self._channel(n)
        channel.direct = boolean(state)
        if channel.direct:
            channel.vpp, channel.offset = min(channel.vpp, 2 * self._profile.max_direct_range_volts), 0.0

    def _set_amplitude(self, n: int, vpp: Param) -> None:
        channel, profile = self._channel(n), self._profile
        top = profile.max_direct_range_volts if channel.direct else profile.max_range_volts
        channel.vpp = params.on_grid(vpp, 2 * profile.min_range_volts, 2 * top, 2 * profile.range_step_volts)

    def _resize_sequence(self, length: Param) -> None:
        count, sequence = integer(length, 0, self._profile.max_steps), self._state.sequence
        self._state.sequence = sequence[:count] + [Element() for _ in range(count - len(sequence))]
        if self._state.mode == "SEQ":
            self._stop()

    def _assign(self, element: Element[Waveform], n: int, name: Param) -> None:
        self._channel(n)
        if params.string(name):
            element.waveforms[n] = self._waveforms.find(name)
        else:
            element.waveforms.pop(n, None)

    def _assigned(self, element: Element[Waveform], n: int) -> str:
        self._channel(n)
        return quote(element.waveforms[n].name if n in element.waveforms else "")

    def _delete(self, name: Param) -> None:
        """Deleting a loaded waveform stops the run and switches its channel off."""
        doomed = set(self._waveforms.delete(name))
        for element in self._loaded():
            for n, waveform in element.waveforms.items():
                if waveform in doomed:
                    self._stop()
                    self._channel(n).on = False
        for element in (self._state.single, *self._state.sequence):
            element.waveforms = {n: w for n, w in element.waveforms.items() if w not in doomed}


def _internal_or_external(param: Param) -> str:
    return keyword(param, "INTernal", "EXTernal")


def _impedance(param: Param) -> int:
    if (ohms := integer(param, 50, 1000)) not in (50, 1000):
        raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, f"{ohms} ohms is neither 50 nor 1000")
    return ohms


def _volts(channel: _Channel, waveform: Waveform) -> NDArray[np.float64]:
    return waveform.codes() * (channel.vpp / 2 / FULL_SCALE) + channel.offset
