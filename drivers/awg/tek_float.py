"""What the Tektronix AWG5200 and AWG70000 share: float samples, a marker byte and named sequences.

The gate and the digitiser's trigger are markers 1 and 2 of I's channel. Each marker costs one of the DAC's bits.
Q's channel is set to the same resolution, so its marker 1 protects the receiver at no further cost.
"""

import re
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from drivers.awg import common, tek
from drivers.awg.checks import Problem, wrong_full_scale
from drivers.awg.plan import Plan, Stored
from drivers.contract import Playlist, Segment
from drivers.visa import Order, Scpi, Setting, settings_in

_INPUTS = {"internal": "ITR", "external": "ATR"}
_ALL_OFF = "the switch of all outputs"


def encode(codes: NDArray[np.int16], max_code: int) -> NDArray[np.float32]:
    """Little-endian floats from -1 to 1."""
    levels = codes.astype(np.float32)
    levels /= np.float32(max_code)
    return levels.astype("<f4", copy=False)


def encode_markers(markers: NDArray[np.uint8], bits: tuple[int, int]) -> NDArray[np.uint8]:
    """One byte per sample, with markers 1 and 2 in ``bits``."""
    packed: NDArray[np.uint8] = (markers & 1) * np.uint8(1 << bits[0])
    packed |= (markers > 1) * np.uint8(1 << bits[1])
    return packed


class TekFloatAwg(tek.TekAwg):
    """The driver of either family. Without the sequencer option, the instrument plays one waveform per trigger."""

    dac_bits: ClassVar[int]  # left beside two markers
    paths_with_offset: ClassVar[tuple[str, ...]]  # replies to OUTP:PATH?

    def _model_problem(self, playlist: Playlist) -> Problem | None:
        if self._profile.marker_bits is None:
            return Problem("the profile does not say which bits the markers are", "marker_bits")
        if self._trigger == "internal" and not self._sequenced and not self._has(self._profile.timer_for_channels):
            return Problem(
                f"without the sequencer option, an {self._model} needs an external trigger, unless its firmware "
                "takes SOUR:TINP ITR",
                "timer_for_channels",
            )
        return wrong_full_scale(self._profile, 2 ** (self.dac_bits - 1) - 1)

    def _has(self, fact: bool | None) -> bool:
        """Whether it has a command that the AWG70002A's manual lacks. ``fact`` is the profile's word on that."""
        return self._model != "AWG70002A" if fact is None else fact

    def _option_limits(self, options: set[str]) -> Mapping[str, object]:
        """The facts that follow from options other than the sequencer."""
        return {}

    def _ask_limits(self, scpi: Scpi) -> Mapping[str, object]:
        told = dict(super()._ask_limits(scpi))
        if not self._profile.ask_limits:
            return told
        options = scpi.options()
        queries = {"min_length": "WLIS:WAV:LMIN?", "granularity": "WLIS:WAV:GRAN?", "memory_samples": "WLIS:WAV:LMAX?"}
        if not (lacking := common.without_sequencer(options, self._profile)):
            queries |= {"max_steps": "SLIS:SEQ:STEP:MAX?", "max_loops": "SLIS:SEQ:STEP:RCO:MAX?"}
        told |= {fact: scpi.query_int(query, 1) for fact, query in queries.items()}
        return {**told, **lacking, **self._option_limits(options)}

    def _outputs(self, on: bool) -> list[Setting]:
        everything, channels = Setting(_ALL_OFF, "OUTP:OFF", int(not on)), super()._outputs(on)
        return [*channels, everything] if on else [everything, *channels]

    def _any_output_on(self, scpi: Scpi) -> bool:
        disconnected, *channels = (scpi.query_int(output.query, 0, 1) for output in self._outputs(on=False))
        return any(channels) and not disconnected

    def _timer_period_s(self, scpi: Scpi) -> float | None:
        timed = any(self._awaited_input(scpi, n) == "ITR" for n in self._iq)
        return scpi.query_positive("TRIG:INT?") if timed else None

    def _awaited_input(self, scpi: Scpi, n: int) -> str:
        """A sequence names the trigger input in its steps. A single waveform uses its channel's."""
        sequence = re.fullmatch(r'(".*),\s*[0-9]+"', scpi.query(f"SOUR{n}:CASS?"))
        query = f'SLIS:SEQ:STEP1:WINP? {sequence[1]}"' if sequence else f"SOUR{n}:TINP?"
        return scpi.query_keyword(query, "ATR", "BTR", "ITR", "OFF")

    def _waveforms(self, scpi: Scpi) -> list[str]:
        return tek.listed(scpi, "WLIS", 1)

    def _sequences(self, scpi: Scpi) -> list[str]:
        return tek.listed(scpi, "SLIS", 1) if self._sequenced else []

    def _clear(self, scpi: Scpi) -> None:
        tek.delete_ours(scpi, "SLIS:SEQ:DEL", self._sequences(scpi))
        tek.delete_ours(scpi, "WLIS:WAV:DEL", self._waveforms(scpi))

    def _plan(self, scpi: Scpi, playlist: Playlist, tag: int) -> Plan:
        # There is no trigger source for the whole instrument. Left alone, it is that of I's channel.
        own_input = f"SOUR{self._iq[0]}:TINP?"
        source = _INPUTS[self._trigger] if self._trigger else scpi.query_keyword(own_input, "ATR", "BTR", "ITR")
        with_paths = self._iq if self._has(self._profile.output_paths) else ()
        paths = {n: common.as_found(scpi, f"the output path of channel {n}", f"OUTP{n}:PATH") for n in with_paths}
        setup = [*self._timing(scpi, playlist, source), *self._levels(playlist, paths)]
        sizes = {
            tek.waveform_name(tag, index, part): segment.i.size
            for index, segment in enumerate(playlist.segments)
            for part in "iq"
        }
        name = tek.own_name(tag, "cycle")
        shape = list(paths.values())
        shape += (Setting(f"the length of waveform {w}", f"WLIS:WAV:LENG? {w}", n, "samples") for w, n in sizes.items())
        if self._sequenced:
            shape.append(Setting("the sequence length", f"SLIS:SEQ:LENG? {name}", len(playlist.steps), "steps"))
            program = list(self._sequence(playlist, tag, name, source))
        else:
            program = list(self._single(tag, source))

        def missing(scpi: Scpi) -> str | None:
            return tek.first_missing("waveform", sizes, self._waveforms(scpi)) or tek.first_missing(
                "sequence", [name] * self._sequenced, self._sequences(scpi)
            )

        return Plan(
            setup=setup,
            arrays=[a for index, segment in enumerate(playlist.segments) for a in self._arrays(tag, index, segment)],
            sequence=program,
            missing=missing,
            checks=(shape, settings_in(setup), settings_in(program)),
        )

    def _timing(self, scpi: Scpi, playlist: Playlist, source: str) -> Iterator[Order]:
        # *OPC? follows each slow command, since it waits for the first of several only.
        yield from (Setting("the instrument's mode", "INST:MODE", "AWG"), "*OPC?")
        yield (clock := common.as_found(scpi, "the clock's source", "CLOC:SOUR"))
        yield common.sample_rate("CLOC:SRAT", playlist, self._profile, external=common.is_external(clock))
        yield "*OPC?"
        for n in self._iq:
            yield from (Setting(f"the resolution of channel {n}", f"SOUR{n}:DAC:RES", self.dac_bits, "bits"), "*OPC?")
        if self._trigger == "internal":
            yield common.trigger_period("TRIG:INT", playlist, self._profile)
        yield from common.trigger_input("TRIG", self._settings, self._profile, "BTR" if source == "BTR" else "ATR")

    def _levels(self, playlist: Playlist, paths: dict[int, Setting]) -> Iterator[Order]:
        for n, idle in zip(self._iq, playlist.idle_codes, strict=True):
            offset = n in paths and str(paths[n].value).startswith(self.paths_with_offset)
            yield from common.levels(f"SOUR{n}:VOLT", n, playlist, self._profile, offset=offset)
            held = "FIRS" if idle else "ZERO"  # a shot's first sample is the idle code
            yield Setting(f"the waiting level of channel {n}", f"OUTP{n}:WVAL:ANAL:STAT", held)
        markers = self._markers()
        for n, m in markers:
            yield Setting(f"the waiting level of marker {m} of channel {n}", f"OUTP{n}:WVAL:MARK{m}", "LOW")
        yield from common.marker_levels((f"SOUR{n}:MARK{m}:VOLT" for n, m in markers), self._settings, self._profile)

    def _arrays(self, tag: int, index: int, segment: Segment) -> Iterator[Stored]:
        profile, bits = self._profile, self._profile.marker_bits
        assert bits is not None

        def samples(name: str, codes: NDArray[np.int16]) -> Stored:
            return Stored(
                name=f"waveform {name}",
                size=codes.size,
                chunk=profile.chunk_samples,
                create=[f"WLIS:WAV:NEW {name},{codes.size}", "*OPC?"],
                encode=lambda part: encode(codes[part], profile.max_code),
                describe=lambda level: f"{level:.9g} of full scale",
                write=lambda start, size: f"WLIS:WAV:DATA {name},{start},{size},",
                read=lambda start, size: f"WLIS:WAV:DATA? {name},{start},{size}",
            )

        def marks(name: str, markers: NDArray[np.uint8]) -> Stored:
            return Stored(
                name=f"the markers of waveform {name}",
                size=markers.size,
                chunk=profile.chunk_samples,
                create=[],
                encode=lambda part: encode_markers(markers[part], bits),
                describe=lambda byte: f"{byte:#04x}",
                write=lambda start, size: f"WLIS:WAV:MARK:DATA {name},{start},{size},",
                read=lambda start, size: f"WLIS:WAV:MARK:DATA? {name},{start},{size}",
            )

        for part, codes, markers in zip("iq", (segment.i, segment.q), self._marker_arrays(segment), strict=True):
            yield samples(name := tek.waveform_name(tag, index, part), codes)
            if markers is not None:
                yield marks(name, markers)

    def _sequence(self, playlist: Playlist, tag: int, name: str, source: str) -> Iterator[Order]:
        """Each shot's first step waits for a trigger, and the last step goes back to the first."""
        last, waits = len(playlist.steps), set(playlist.waits)
        yield from (f"SLIS:SEQ:NEW {name},{last},2", "*OPC?")
        for k, (segment, plays) in enumerate(playlist.steps, 1):
            of, path = f"of sequence step {k}", f"SLIS:SEQ:STEP{k}"
            for track, part in enumerate("iq", 1):
                waveform = tek.waveform_name(tag, segment, part)
                yield f"{path}:TASS{track}:WAV {name},{waveform}"
                yield Setting(f"track {track} {of}", f"{path}:TASS{track}? {name}", waveform)
            if plays == 1:
                yield Setting(f"the loop count {of}", f"{path}:RCO", "ONCE", before=name, also=("1",))
            else:
                yield Setting(f"the loop count {of}", f"{path}:RCO", int(plays), before=name)
            yield Setting(f"the trigger wait {of}", f"{path}:WINP", source if k - 1 in waits else "OFF", before=name)
            yield Setting(f"the event jump {of}", f"{path}:EJIN? {name}", "OFF")
            word, number = ("FIRS", 1) if k == last else ("NEXT", k + 1)
            yield Setting(f"the go-to {of}", f"{path}:GOTO", word, before=name, also=(str(number),))
        for track, n in enumerate(self._iq, 1):
            yield from (f"SOUR{n}:CASS:SEQ {name},{track}", "*OPC?")
            yield Setting(f"what channel {n} plays", f"SOUR{n}:CASS?", f'{name[:-1]},{track}"')

    def _single(self, tag: int, source: str) -> Iterator[Order]:
        for n, part in zip(self._iq, "iq", strict=True):
            waveform = tek.waveform_name(tag, 0, part)
            yield from (f"SOUR{n}:CASS:WAV {waveform}", "*OPC?")
            yield Setting(f"what channel {n} plays", f"SOUR{n}:CASS?", waveform)
            yield Setting(f"the run mode of channel {n}", f"SOUR{n}:RMOD", "TRIG")
            yield Setting(f"the trigger input of channel {n}", f"SOUR{n}:TINP", source)
