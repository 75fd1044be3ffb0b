"""The Keysight M8190A.

The gate is the sample marker of I's channel, and the digitiser's trigger is that of Q's. The sync marker of I's
channel protects the receiver. It can change only once in a vector of 48 or 64 samples, and costs no bit.

One shot runs in triggered mode. Its sequencer cannot wait for a *trigger* half-way, so a cycle of shots
runs in continuous mode, and waits for *advancement events*, taken from the trigger, after a lead-in of
idle codes and after each shot but the last.
"""

import secrets
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.awg import common
from drivers.awg.checks import Problem, shot_durations_s, wrong_full_scale
from drivers.awg.plan import Plan, Stored
from drivers.awg.scpi_awg import NAME_PREFIX, ScpiAwg
from drivers.contract import GATE, PROTECT, TRIGGER, AwgProfile, Playlist, Segment
from drivers.visa import Order, Scpi, Setting, settings_in

PROFILE = AwgProfile(
    identity_models=("M8190A",),
    channels=2,
    min_rate_hz=125e6,
    max_rate_hz=8e9,
    max_code=8191,
    granularity=48,
    min_length=257 * 48,  # the linear playtime: this much must play between jumps in memory
    memory_samples=128 * 2**20,
    max_steps=2**19 - 2,
    max_loops=2**32 - 1,
    max_segments=100_000,
    min_range_volts=0.05,
    max_range_volts=0.35,
    max_direct_range_volts=0.35,
    min_marker_high_volts=0.5,
    max_marker_high_volts=1.75,
    min_marker_low_volts=-0.5,
    max_marker_low_volts=1.75,
    spare_marker="granule",
    sequencer_options=("SEQ",),
)

_MODES = {8191: ("WPR", 48), 2047: ("WSP", 64)}  # by max_code: the mode, and the samples in a vector
_LAST_ID = 2**19  # of a segment
_FIRST_IDS = 50_000  # a tag is drawn from this many free ids, which makes a repeat unlikely
_MEMORY_WITH_02G = 2**31
_SYNC_MARKER = 0b10  # in a sample's word
_WORDS = 6  # in an entry of the sequence table
_ENTRIES_PER_CHUNK = 1000
_WHOLE_SEGMENT = 2**32 - 1
_ENDS_SEQUENCE, _BEGINS_SEQUENCE, _MARKERS_ON, _THEN_WAITS = 1 << 30, 1 << 28, 1 << 24, 2 << 16  # in the control word


def encode(codes: NDArray[np.int16], marker: NDArray[np.bool_], max_code: int) -> NDArray[np.int16]:
    """Little-endian signed words: the code in the top 14 or 12 bits, and the sample marker in bit 0."""
    words = codes * np.int16(2**15 // (max_code + 1))
    words |= marker
    return words.astype("<i2", copy=False)


class KeysightM8190a(ScpiAwg):
    """The driver of an M8190A.

    An upload's tag is the id of its first segment. Without the sequencer option, only id 1 exists.
    """

    default_profile = PROFILE
    socket_advice = "Check that the module's firmware program is running, and its port, which is usually 5025"
    vendors = ("",)  # Agilent or Keysight, in a spelling that is not confirmed
    run_command = "INIT:IMM"
    stop_command = "ABOR1;:ABOR2"  # another program may have left the channels uncoupled

    _claimed = range(0)  # ids of the last transfer, which may have broken off before it named a segment

    def _model_problem(self, playlist: Playlist) -> Problem | None:
        profile = self._profile
        if problem := wrong_full_scale(profile, *_MODES):
            return problem
        if profile.granularity % (vector := _MODES[profile.max_code][1]):
            return Problem(f"with max_code {profile.max_code}, lengths are multiples of {vector}", "granularity")
        for index, segment in enumerate(playlist.segments if self._settings.protect_marker else ()):
            if np.ptp((segment.markers & PROTECT).reshape(-1, vector), axis=1).any():
                text = f"in segment {index}, the marker that protects the receiver changes within a vector"
                return Problem(f"{text}, but a sync marker can change only every {vector} samples", "spare_marker")
        if self._trigger == "internal" and len(playlist.waits) > 1:
            lead_in = self._lead_in_samples()
            duration = shot_durations_s(playlist)[-1] + lead_in / playlist.sample_rate_hz
            if duration > (period := 1 / playlist.repetition_rate_hz):
                return Problem(
                    f"the last shot and the {lead_in} idle samples that close a cycle last {duration:.10g} s; "
                    f"the limit is the internal trigger period, {period:.10g} s"
                )
        return None

    def _ask_limits(self, scpi: Scpi) -> Mapping[str, object]:
        if not self._profile.ask_limits:
            return {"channels": 2}
        options = scpi.options()
        memory = {"memory_samples": _MEMORY_WITH_02G} if "02G" in options else {}
        return {"channels": 2, **memory, **common.without_sequencer(options, self._profile)}

    def _outputs(self, on: bool) -> list[Setting]:
        return [
            Setting(f"the state of {kind}output {n}", f"OUTP{n}:{node}", int(on and node == "NORM"))
            for node, kind in (("NORM", ""), ("COMP", "inverted "))
            for n in (1, 2)
        ]

    def _is_running(self, scpi: Scpi) -> bool:
        return scpi.query_int("STAT:OPER:RUN:COND?") != 0

    def _timer_period_s(self, scpi: Scpi) -> float | None:
        timed = _triggers_itself(scpi)
        if not timed and scpi.query_int(f"INIT:CONT{self._iq[0]}:STAT?", 0, 1):  # as a cycle of shots runs
            timed = scpi.query_keyword("TRIG:SOUR:ADV?", "INT", "TRIG", "EVEN") == "INT"
        return 1 / scpi.query_positive("ARM:TRIG:FREQ?") if timed else None

    def _while_running(self) -> list[Setting]:
        return [Setting("the bit mask of running channels", "STAT:OPER:RUN:COND?", 3)]

    def _loaded_tag(self, scpi: Scpi) -> int | None:
        return min((number for number, name in _names(scpi, self._iq[0]).items() if _is_ours(name)), default=None)

    def _clear(self, scpi: Scpi) -> None:
        for n in self._iq:
            for number, name in _names(scpi, n).items():
                if _is_ours(name) or not self._sequenced or (number in self._claimed and name == '""'):
                    scpi.apply([f"TRAC{n}:DEL {number}"], f"deleting segment {number} of channel {n}")
        self._claimed = range(0)

    def _new_tag(self, scpi: Scpi, playlist: Playlist) -> int:
        if not self._sequenced:
            return 1
        count = len(self._segments(playlist))
        taken = sorted({0, _LAST_ID, *_catalogue(scpi, 1), *_catalogue(scpi, 2)})
        low, high = max(pairwise(taken), key=lambda gap: gap[1] - gap[0])
        if high - low <= count:
            raise scpi.fault(f"other programs' segments leave no {count} consecutive ids free")
        first = low + 1 + secrets.randbelow(min(high - low - count, _FIRST_IDS))
        self._claimed = range(first, first + count)
        return first

    def _plan(self, scpi: Scpi, playlist: Playlist, tag: int) -> Plan:
        segments = dict(enumerate(self._segments(playlist), tag))
        routes = {n: common.as_found(scpi, f"the route of channel {n}", f"OUTP{n}:ROUT") for n in self._iq}
        setup = [*self._timing(scpi, playlist), *self._levels(playlist, routes)]
        arrays = [
            self._stored(n, number, segment.i if bit == GATE else segment.q, segment.markers, bit)
            for n, bit in zip(self._iq, (GATE, TRIGGER), strict=True)
            for number, segment in segments.items()
        ]
        if self._sequenced:
            table = _table(playlist, tag).ravel()
            arrays += (_stored_table(n, table) for n in self._iq)
        program = list(self._program(playlist))

        def missing(scpi: Scpi) -> str | None:
            for n in self._iq:
                lengths = _catalogue(scpi, n)
                for number, segment in segments.items():
                    if lengths.get(number) != segment.i.size:
                        return f"segment {number} of {segment.i.size} samples is missing on channel {n}"
            return None

        return Plan(setup, arrays, program, missing, checks=(list(routes.values()), [*settings_in(setup), *program]))

    def _lead_in_samples(self) -> int:
        return -(-self._profile.min_length // self._profile.granularity) * self._profile.granularity

    def _segments(self, playlist: Playlist) -> list[Segment]:
        """The playlist's, and after them a cycle's lead-in."""
        if len(playlist.waits) == 1:
            return list(playlist.segments)
        i, q = (np.full(self._lead_in_samples(), code, np.int16) for code in playlist.idle_codes)
        return [*playlist.segments, Segment(i, q, np.zeros(i.size, np.uint8))]

    def _timing(self, scpi: Scpi, playlist: Playlist) -> Iterator[Order]:
        yield Setting("the coupling of the channels", "INST:COUP:STAT", 1)
        yield (clock := common.as_found(scpi, "the clock's source", "FREQ:RAST:SOUR"))
        external, mode = common.is_external(clock), _MODES[self._profile.max_code][0]
        yield (  # in one message, since the mode and the rate limit each other
            *(Setting(f"the DAC mode of channel {n}", f"TRAC{n}:DWID", mode) for n in self._iq),
            common.sample_rate(
                "FREQ:RAST:EXT" if external else "FREQ:RAST", playlist, self._profile, external=external
            ),
        )
        yield "*OPC?"
        yield Setting("the byte order", "FORM:BORD", "SWAP")
        internal = self._trigger == "internal" if self._trigger else _triggers_itself(scpi)
        source = "ARM:TRIG:SOUR" if self._trigger else "ARM:TRIG:SOUR?"
        yield Setting("the trigger source", source, "INT" if internal else "EXT")
        if self._trigger == "internal":
            hertz = float(playlist.repetition_rate_hz)
            yield Setting("the trigger rate", "ARM:TRIG:FREQ", hertz, "Hz", hertz * self._profile.timer_tolerance)
        if len(playlist.waits) > 1:
            yield Setting("the source of advancement events", "TRIG:SOUR:ADV", "INT" if internal else "TRIG")
        yield from common.trigger_input("ARM:TRIG", self._settings, self._profile)

    def _levels(self, playlist: Playlist, routes: dict[int, Setting]) -> Iterator[Order]:
        for n in self._iq:
            yield from common.levels(f"VOLT{n}", n, playlist, self._profile, offset=routes[n].value != "AC")
        markers = [*(f"MARK{n}:SAMP:VOLT" for n in self._iq), f"MARK{self._iq[0]}:SYNC:VOLT"]
        yield from common.marker_levels(markers, self._settings, self._profile)

    def _program(self, playlist: Playlist) -> Iterator[Setting]:
        for n in self._iq:
            of = f"of channel {n}"
            if self._sequenced:
                yield Setting(f"the mode {of}", f"FUNC{n}:MODE", "STS", unlike=("STSC",))
                yield Setting(f"the dynamic control {of}", f"STAB{n}:DYN", 0)  # or else a port picks the sequence
                yield Setting(f"the first table entry {of}", f"STAB{n}:SEQ:SEL", 0)
            else:
                yield Setting(f"the mode {of}", f"FUNC{n}:MODE", "ARB")
                yield Setting(f"the segment {of}", f"TRAC{n}:SEL", 1)
                yield Setting(f"the loop count {of}", f"TRAC{n}:COUN", 1)
                yield Setting(f"the advancement {of}", f"TRAC{n}:ADV", "AUTO")
                yield Setting(f"the marker switch {of}", f"TRAC{n}:MARK", 1)
            yield Setting(f"the arming mode {of}", f"INIT:CONT{n}:ENAB", "SELF")  # or else it awaits an enable event
            yield Setting(f"the gated mode {of}", f"INIT:GATE{n}:STAT", 0)
            yield Setting(f"the continuous mode {of}", f"INIT:CONT{n}:STAT", int(len(playlist.waits) > 1))

    def _stored(self, n: int, number: int, codes: NDArray[np.int16], markers: NDArray[np.uint8], bit: int) -> Stored:
        top, granularity = self._profile.max_code, self._profile.granularity

        def words(part: slice) -> NDArray[np.int16]:
            encoded = encode(codes[part], (markers[part] & bit) != 0, top)
            if bit == GATE and self._settings.protect_marker:
                encoded[markers[part] & PROTECT != 0] |= _SYNC_MARKER
            return encoded

        return Stored(
            name=f"segment {number} of channel {n}",
            size=codes.size,
            chunk=max(1, self._profile.chunk_samples // granularity) * granularity,
            create=[f'TRAC{n}:DEF {number},{codes.size};NAME {number},"{NAME_PREFIX}{number}"'],
            encode=words,
            describe=lambda word: f"code {word // (2**15 // (top + 1))} with markers {word & 3}",
            write=lambda start, size: f"TRAC{n}:DATA {number},{start},",
            read=lambda start, size: f"TRAC{n}:DATA? {number},{start},{size}",
            read_as_text=True,
        )


def _table(playlist: Playlist, first_id: int) -> NDArray[np.uint32]:
    """One sequence. An entry is: control, the sequence's plays, the segment's plays, its id, its start and end."""
    steps = [(int(segment), int(plays)) for segment, plays in playlist.steps]
    cycle = len(playlist.waits) > 1
    if cycle:
        steps.insert(0, (len(playlist.segments), 1))
    table = np.array([(_MARKERS_ON, 1, plays, first_id + k, 0, _WHOLE_SEGMENT) for k, plays in steps], "<u4")
    if cycle:  # after the lead-in, a step's own index is that of the entry before it
        table[list(playlist.waits), 0] |= _THEN_WAITS
    table[0, 0] |= _BEGINS_SEQUENCE
    table[-1, 0] |= _ENDS_SEQUENCE
    return table


def _stored_table(n: int, words: NDArray[np.uint32]) -> Stored:
    return Stored(
        name=f"the sequence table of channel {n}",
        size=words.size,
        chunk=_ENTRIES_PER_CHUNK * _WORDS,
        create=[],
        encode=lambda part: words[part],
        describe=str,
        write=lambda start, size: f"STAB{n}:DATA {start // _WORDS},",
        read=lambda start, size: f"STAB{n}:DATA? {start // _WORDS},{size}",
        read_as_text=True,
        item="word",
    )


def _triggers_itself(scpi: Scpi) -> bool:
    return scpi.query_keyword("ARM:TRIG:SOUR?", "INT", "EXT") == "INT"


def _catalogue(scpi: Scpi, n: int) -> dict[int, int]:
    """Lengths by segment id."""
    reply = scpi.query(f"TRAC{n}:CAT?")
    try:
        numbers = [int(number) for number in reply.split(",")]
        return {number: length for number, length in zip(numbers[::2], numbers[1::2], strict=True) if number}
    except ValueError:
        raise scpi.fault(f"TRAC{n}:CAT? gave {reply[:80]!r}, not pairs of id and length") from None


def _names(scpi: Scpi, n: int) -> dict[int, str]:
    """Names, in quotes, by segment id."""
    numbers = list(_catalogue(scpi, n))
    return dict(zip(numbers, scpi.query_all([f"TRAC{n}:NAME? {number}" for number in numbers]), strict=True))


def _is_ours(name: str) -> bool:
    return name.startswith(f'"{NAME_PREFIX}')
