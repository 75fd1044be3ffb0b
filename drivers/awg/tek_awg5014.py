"""The Tektronix AWG5014C.

The gate and the digitiser's trigger are the two markers of I's channel, and the protection is marker 1 of Q's.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from drivers.awg import common, tek
from drivers.awg.checks import Problem, wrong_full_scale
from drivers.awg.plan import Plan, Stored
from drivers.contract import AwgProfile, Playlist
from drivers.visa import Order, Scpi, Setting, settings_in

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
    max_direct_range_volts=0.3,
)

_ZERO_CODE = 8191  # offset binary: a word of zeros is negative full scale
_MARKER_SHIFT = 14
_HARDWARE_SEQUENCER = Setting("the sequencer type", "AWGC:SEQ:TYPE?", "HARD")


def encode(codes: NDArray[np.int16], markers: NDArray[np.uint8] | None = None) -> NDArray[np.uint16]:
    """Little-endian INTEGER words: 8191 + code in bits 0-13, marker 1 in bit 14, marker 2 in bit 15."""
    if markers is None:
        words = codes + np.int16(_ZERO_CODE)
    else:  # in place: a second array of this size costs more in page faults than the arithmetic does
        words = markers.astype(np.int16)
        words <<= _MARKER_SHIFT
        words += codes
        words += _ZERO_CODE
    return words.view(np.uint16).astype("<u2", copy=False)


class TekAwg5014(tek.TekAwg):
    """The driver of an AWG5014C. It always plays in sequence mode, from its one sequence table."""

    default_profile = PROFILE
    socket_advice = "The raw socket has no fixed port, and may have to be enabled on the instrument"

    def _model_problem(self, playlist: Playlist) -> Problem | None:
        return wrong_full_scale(self._profile, _ZERO_CODE)

    def _while_running(self) -> list[Setting]:
        return [_HARDWARE_SEQUENCER]

    def _timer_period_s(self, scpi: Scpi) -> float | None:
        return scpi.query_positive("TRIG:TIM?") if scpi.query_keyword("TRIG:SOUR?", "INT", "EXT") == "INT" else None

    def _waveforms(self, scpi: Scpi) -> list[str]:
        return tek.listed(scpi, "WLIS", 0)

    def _clear(self, scpi: Scpi) -> None:
        scpi.apply(["AWGC:RMOD SEQ", "SEQ:LENG 0"], "clearing the sequence")  # there is only one table
        tek.delete_ours(scpi, "WLIS:WAV:DEL", self._waveforms(scpi))

    def _plan(self, scpi: Scpi, playlist: Playlist, tag: int) -> Plan:
        arrays = {}
        for index, segment in enumerate(playlist.segments):
            for part, codes, markers in zip("iq", (segment.i, segment.q), self._marker_arrays(segment), strict=True):
                name = tek.waveform_name(tag, index, part)
                arrays[name] = _stored(name, codes, markers, self._profile.chunk_samples)
        direct = {n: scpi.query_int(f"AWGC:DOUT{n}:STAT?", 0, 1) for n in self._iq}
        modes = [Setting(f"direct output {n}", f"AWGC:DOUT{n}:STAT", state) for n, state in direct.items()]
        setup = [*self._timing(scpi, playlist), *self._levels(scpi, playlist, direct)]
        length = Setting("the sequence length", "SEQ:LENG", len(playlist.steps), "elements")
        elements = list(self._elements(playlist, tag))
        formats = [setting for name, array in arrays.items() for setting in _format(name, array.size)]
        return Plan(
            setup=setup,
            arrays=list(arrays.values()),
            # New elements start out blank, so only what differs from blank is sent. All of it is read back.
            sequence=[length, *(setting for setting in elements if setting.value != 0)],
            missing=lambda scpi: tek.first_missing("waveform", arrays, self._waveforms(scpi)),
            checks=([length, *modes], settings_in(setup), formats, elements, [_HARDWARE_SEQUENCER]),
        )

    def _timing(self, scpi: Scpi, playlist: Playlist) -> Iterator[Setting]:
        yield Setting("the run mode", "AWGC:RMOD", "SEQ")
        yield (clock := common.as_found(scpi, "the clock's source", "AWGC:CLOC:SOUR"))
        if not (external := common.is_external(clock)):
            yield (reference := common.as_found(scpi, "the reference's source", "SOUR1:ROSC:SOUR"))
            if common.is_external(reference):  # a variable one is multiplied up to the clock, and so fixes its rate
                yield (kind := common.as_found(scpi, "the reference's type", "SOUR1:ROSC:TYPE"))
                external = str(kind.value).startswith("VAR")
        yield common.sample_rate("SOUR1:FREQ", playlist, self._profile, external=external)
        if self._trigger is not None:
            yield Setting("the trigger source", "TRIG:SOUR", "INT" if self._trigger == "internal" else "EXT")
        if self._trigger == "internal":
            yield common.trigger_period("TRIG:TIM", playlist, self._profile)
        yield from common.trigger_input("TRIG", self._settings, self._profile)

    def _levels(self, scpi: Scpi, playlist: Playlist, direct: dict[int, int]) -> Iterator[Order]:
        volts, limit = float(playlist.range_volts), self._profile.max_direct_range_volts
        for n in self._iq:
            if direct[n] and volts > limit + self._profile.range_step_volts / 100:
                raise scpi.fault(
                    f"the range is {volts:g} V peak, but channel {n} is in direct-output mode, "
                    f"where the limit is {limit:g} V peak"
                )
            yield from common.levels(f"SOUR{n}:VOLT", n, playlist, self._profile, offset=not direct[n])
        markers = (f"SOUR{n}:MARK{m}:VOLT" for n, m in self._markers())
        yield from common.marker_levels(markers, self._settings, self._profile)

    def _elements(self, playlist: Playlist, tag: int) -> Iterator[Setting]:
        """The sequence: each shot's first element waits for a trigger, and the last goes back to the first."""
        last, waits = len(playlist.steps), set(playlist.waits)
        for k, (segment, plays) in enumerate(playlist.steps, 1):
            of, path = f"of sequence element {k}", f"SEQ:ELEM{k}"
            for n, part in zip(self._iq, "iq", strict=True):
                yield Setting(f"waveform {n} {of}", f"{path}:WAV{n}", tek.waveform_name(tag, segment, part))
            yield Setting(f"the loop count {of}", f"{path}:LOOP:COUN", int(plays))
            yield Setting(f"the endless loop {of}", f"{path}:LOOP:INF", 0)
            yield Setting(f"the trigger wait {of}", f"{path}:TWA", int(k - 1 in waits))
            yield Setting(f"the go-to state {of}", f"{path}:GOTO:STAT", int(k == last))
            if k == last:
                yield Setting(f"the go-to target {of}", f"{path}:GOTO:IND", 1)


def _stored(name: str, codes: NDArray[np.int16], markers: NDArray[np.uint8] | None, chunk: int) -> Stored:
    return Stored(
        name=f"waveform {name}",
        size=codes.size,
        chunk=chunk,
        create=[f"WLIS:WAV:NEW {name},{codes.size},INT"],
        encode=lambda part: encode(codes[part], None if markers is None else markers[part]),
        describe=_describe,
        write=lambda start, size: f"WLIS:WAV:DATA {name},{start},{size},",
        read=lambda start, size: f"WLIS:WAV:DATA? {name},{start},{size}",
    )


def _describe(word: int) -> str:
    markers, level = divmod(word, 1 << _MARKER_SHIFT)
    return f"code {level - _ZERO_CODE} with markers {markers}"


def _format(name: str, samples: int) -> Iterator[Setting]:
    yield Setting(f"the length of waveform {name}", f"WLIS:WAV:LENG? {name}", samples, "samples")
    yield Setting(f"the type of waveform {name}", f"WLIS:WAV:TYPE? {name}", "INT")
