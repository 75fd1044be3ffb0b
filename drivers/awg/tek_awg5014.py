"""The Tektronix AWG5014C: I on channel 1, Q on channel 2, gate and trigger on channel 1's markers."""

import secrets
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from drivers.awg.scpi import Scpi, Setting
from drivers.awg.scpi_awg import Recheck, ScpiAwg
from drivers.playlist import Playlist
from drivers.profile import AwgProfile

PROFILE = AwgProfile(
    identity_models=("AWG5014C",),
    channels=4,
    min_rate_hz=10e6,
    max_rate_hz=1.2e9,
    max_code=8191,
    granularity=1,
    min_length=250,
    memory_samples=16_200_000,
    max_steps=8000,
    max_loops=65536,
    max_segments=8000,
    min_range_volts=0.01,
    max_range_volts=2.25,
    range_step_volts=0.0005,
    max_direct_range_volts=0.3,
    min_timer_s=1e-6,
    max_timer_s=10.0,
    rate_tolerance=1e-7,
    timer_tolerance=5e-3,
)

NAME_PREFIX = "echodrive_"

_ZERO_CODE = 8191  # offset binary: a word of zeros is negative full scale
_MARKER_SHIFT = 14
_IQ_CHANNELS = (1, 2)
_MAX_LISTED = 100_000  # above any waveform count of this family
_HARDWARE_SEQUENCER = Setting("the sequencer type", "AWGC:SEQ:TYPE?", "HARD")


def encode(codes: NDArray[np.int16], markers: NDArray[np.uint8] | None = None) -> NDArray[np.uint16]:
    """Little-endian INTEGER words: 8191 + code in bits 0-13, marker 1 in bit 14, marker 2 in bit 15."""
    words = (codes + _ZERO_CODE).astype("<u2")
    if markers is not None:
        words |= markers.astype("<u2") << _MARKER_SHIFT
    return words


class TekAwg5014(ScpiAwg):
    """All channels share one run state, so those that are not in use are kept switched off."""

    vendors = ("TEKTRONIX",)

    def _model_problem(self, playlist: Playlist) -> str | None:
        if self._profile.max_code == _ZERO_CODE:
            return None
        return (
            f"the profile's max_code is {self._profile.max_code}, but the DAC's full scale is code "
            f"{_ZERO_CODE}, so the voltages would be wrong"
        )

    def _is_running(self, scpi: Scpi) -> bool:
        return scpi.query_int("AWGC:RST?", 0, 2) != 0  # 1 is waiting for a trigger

    def _switch_off(self, scpi: Scpi) -> None:
        # Outputs first, in case a sequence that is stopped inside a pulse holds its level.
        for output in self._outputs(on=()):
            scpi.write(f"{output.header} 0")
        scpi.write("AWGC:STOP")
        self._await_run_state(scpi, running=False)
        scpi.expect(self._outputs(on=()))

    def _switch_on(self, scpi: Scpi) -> None:
        scpi.raise_queued_errors("holding the upload")
        scpi.expect(self._outputs(on=())[len(_IQ_CHANNELS) :])
        # Each command is confirmed before the next is sent. A stalled instrument is then left with one
        # at most to carry out after a stop, and no single one of them makes it emit.
        for output in self._outputs(on=_IQ_CHANNELS)[: len(_IQ_CHANNELS)]:
            scpi.apply([output], "switching the outputs on")
        scpi.write("AWGC:RUN")
        self._await_run_state(scpi, running=True)
        scpi.raise_queued_errors("starting")
        scpi.expect([*self._outputs(on=_IQ_CHANNELS), _HARDWARE_SEQUENCER])

    def _load(self, scpi: Scpi, playlist: Playlist) -> Recheck:
        # Fresh names, so that no other upload can pass for this one.
        stem = f"{NAME_PREFIX}{secrets.token_hex(4)}_"
        waveforms = {}
        for index, segment in enumerate(playlist.segments):
            waveforms[_name(stem, index, 1)] = encode(segment.i, segment.markers)
            waveforms[_name(stem, index, 2)] = encode(segment.q)

        scpi.write("*CLS")
        direct = {channel: scpi.query_int(f"AWGC:DOUT{channel}:STAT?", 0, 1) for channel in _IQ_CHANNELS}
        settings = [*self._clock_settings(playlist), *self._level_settings(scpi, playlist, direct)]
        _remove_earlier_uploads(scpi)
        scpi.apply(settings, "setting the clock, trigger and levels")
        for name, words in waveforms.items():
            self._send_waveform(scpi, name, words)
        length = Setting("the sequence length", "SEQ:LENG", len(playlist.steps), "elements")
        elements = list(_elements(stem, playlist))
        # New elements start out blank, so only what differs from blank is sent. All of it is read back.
        scpi.apply([length, *(setting for setting in elements if setting.value != 0)], "writing the sequence")

        modes = [Setting(f"direct output {n}", f"AWGC:DOUT{n}:STAT", state) for n, state in direct.items()]
        formats = [setting for name, words in waveforms.items() for setting in _format(name, words.size)]
        names = tuple(waveforms)

        def recheck(scpi: Scpi) -> str | None:
            listed = set(_listed_names(scpi))
            if missing := [name for name in names if name not in listed]:
                return f"waveform {missing[0]} is missing"
            return scpi.first_mismatch([length, *modes], settings, formats, elements, [_HARDWARE_SEQUENCER])

        if problem := recheck(scpi):
            raise scpi.fault(problem)
        for name, words in waveforms.items():
            self._compare_waveform(scpi, name, words)
        scpi.expect([*self._outputs(on=()), Setting("the run state", "AWGC:RST?", 0)])
        scpi.raise_queued_errors("reading the upload back")
        return recheck

    def _outputs(self, on: tuple[int, ...]) -> list[Setting]:
        channels = range(1, self._profile.channels + 1)
        return [Setting(f"the state of output {n}", f"OUTP{n}:STAT", int(n in on)) for n in channels]

    def _clock_settings(self, playlist: Playlist) -> Iterator[Setting]:
        rate = float(playlist.sample_rate_hz)
        yield Setting("the run mode", "AWGC:RMOD", "SEQ")
        yield Setting("the sample rate", "SOUR1:FREQ", rate, "Hz", rate * self._profile.rate_tolerance)
        if self._trigger is not None:
            yield Setting("the trigger source", "TRIG:SOUR", "INT" if self._trigger == "internal" else "EXT")
        if self._trigger == "internal":
            period = 1 / float(playlist.repetition_rate_hz)
            tolerance = period * self._profile.timer_tolerance
            yield Setting("the trigger period", "TRIG:TIM", period, "s", tolerance)

    def _level_settings(self, scpi: Scpi, playlist: Playlist, direct: dict[int, int]) -> Iterator[Setting]:
        volts = float(playlist.range_volts)
        tolerance = self._profile.range_step_volts / 100
        limit = self._profile.max_direct_range_volts
        for n in _IQ_CHANNELS:
            if direct[n] and volts > limit + tolerance:
                raise scpi.fault(
                    f"the range is {volts:g} V peak, but channel {n} is in direct-output mode, "
                    f"where the limit is {limit:g} V peak"
                )
            yield Setting(f"the range of channel {n}", f"SOUR{n}:VOLT:AMPL", 2 * volts, "Vpp", tolerance)
            if not direct[n]:  # the direct output has no offset, and does not answer when asked for it
                yield Setting(f"the offset of channel {n}", f"SOUR{n}:VOLT:OFFS", 0, "V", tolerance)

    def _chunks(self, words: NDArray[np.uint16]) -> Iterator[tuple[int, NDArray[np.uint16]]]:
        for start in range(0, words.size, self._profile.chunk_samples):
            yield start, words[start : start + self._profile.chunk_samples]

    def _send_waveform(self, scpi: Scpi, name: str, words: NDArray[np.uint16]) -> None:
        scpi.write(f"WLIS:WAV:NEW {name},{words.size},INT")
        scpi.raise_queued_errors(f"making room for waveform {name} of {words.size} samples")
        for start, chunk in self._chunks(words):
            scpi.write_block(f"WLIS:WAV:DATA {name},{start},{chunk.size},", chunk.tobytes())
            scpi.raise_queued_errors(f"loading waveform {name} from sample {start}")

    def _compare_waveform(self, scpi: Scpi, name: str, words: NDArray[np.uint16]) -> None:
        for start, sent in self._chunks(words):
            block = scpi.query_block(f"WLIS:WAV:DATA? {name},{start},{sent.size}", sent.nbytes)
            held = np.frombuffer(block, "<u2")
            if (wrong := np.flatnonzero(held != sent)).size:
                at = int(wrong[0])
                raise scpi.fault(
                    f"sample {start + at} of waveform {name} reads back as {_describe(int(held[at]))}, "
                    f"not {_describe(int(sent[at]))}"
                )


def _name(stem: str, segment: int, channel: int) -> str:
    """A waveform's name, in quotes as it is sent and listed."""
    return f'"{stem}{int(segment)}{"iq"[channel - 1]}"'


def _describe(word: int) -> str:
    markers, level = divmod(word, 1 << _MARKER_SHIFT)
    return f"code {level - _ZERO_CODE} with markers {markers}"


def _format(name: str, samples: int) -> Iterator[Setting]:
    yield Setting(f"the length of waveform {name}", f"WLIS:WAV:LENG? {name}", samples, "samples")
    yield Setting(f"the type of waveform {name}", f"WLIS:WAV:TYPE? {name}", "INT")


def _elements(stem: str, playlist: Playlist) -> Iterator[Setting]:
    """The sequence: the first element waits for a trigger, and the last goes back to the first."""
    last = len(playlist.steps)
    for k, (segment, plays) in enumerate(playlist.steps, 1):
        of, path = f"of sequence element {k}", f"SEQ:ELEM{k}"
        for n in _IQ_CHANNELS:
            yield Setting(f"waveform {n} {of}", f"{path}:WAV{n}", _name(stem, segment, n))
        yield Setting(f"the loop count {of}", f"{path}:LOOP:COUN", int(plays))
        yield Setting(f"the endless loop {of}", f"{path}:LOOP:INF", 0)
        yield Setting(f"the trigger wait {of}", f"{path}:TWA", int(k == 1))
        yield Setting(f"the go-to state {of}", f"{path}:GOTO:STAT", int(k == last))
        if k == last:
            yield Setting(f"the go-to target {of}", f"{path}:GOTO:IND", 1)


def _listed_names(scpi: Scpi) -> list[str]:
    count = scpi.query_int("WLIS:SIZE?", 0, _MAX_LISTED)
    return scpi.query_all([f"WLIS:NAME? {index}" for index in range(count)])


def _remove_earlier_uploads(scpi: Scpi) -> None:
    """Empty the one sequence table, and delete our own waveforms. Those of other programs stay."""
    scpi.write("AWGC:RMOD SEQ")
    scpi.write("SEQ:LENG 0")
    scpi.raise_queued_errors("clearing the sequence")
    for name in _listed_names(scpi):
        if name.startswith(f'"{NAME_PREFIX}'):
            scpi.write(f"WLIS:WAV:DEL {name}")
            scpi.raise_queued_errors(f"deleting waveform {name}")
