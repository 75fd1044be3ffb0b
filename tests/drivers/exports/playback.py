"""Plays exported files as their system would. It shares no code with the writers.

A signal is a list of (samples, plays), where samples has a column for each of I and Q in volts, the gate and the
trigger. Signals are compared by the times at which they change, so a wait of minutes costs nothing.
"""

import ast
import csv
import io
import json
import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

SILENCE = np.zeros((1, 4))


@dataclass
class Played:
    rate_hz: float
    signal: list = field(default_factory=list)
    triggers: list = field(default_factory=list)
    """The samples before which it waits for a trigger."""


def length(signal):
    return sum(len(samples) * plays for samples, plays in signal)


def changes(signal):
    """The samples at which a signal changes, and what it is from each of them on."""
    times, values, now = [], [], 0
    for samples, plays in signal:
        own = np.flatnonzero(np.r_[True, (samples[1:] != samples[:-1]).any(axis=1)])
        rounds = plays if len(own) > 1 else min(plays, 1)
        times.append((now + len(samples) * np.arange(rounds)[:, None] + own).ravel())
        values.append(np.tile(samples[own], (rounds, 1)))
        now += len(samples) * plays
    times, values = np.concatenate(times), np.concatenate(values)
    new = np.r_[True, (values[1:] != values[:-1]).any(axis=1)]
    return times[new], values[new]


def assert_plays(played, program, volts_per_code, period_s):
    """`program` is a playlist or a compiled program. With no period, each shot must wait for a trigger."""
    assert played.rate_hz == program.sample_rate_hz
    tables = [
        np.column_stack([one.i * volts_per_code, one.q * volts_per_code, one.markers & 1, one.markers >> 1])
        for one in program.segments
    ]
    ends = [*program.waits[1:], len(program.steps)]
    shots = [[(tables[k], plays) for k, plays in program.steps[a:b]] for a, b in zip(program.waits, ends, strict=True)]
    if period_s is None:
        assert played.triggers == [sum(map(length, shots[:k])) for k in range(len(shots))]
    else:
        period, uneven = divmod(length(played.signal), len(shots))
        assert not uneven
        assert not played.triggers
        assert -1e-3 <= period - period_s * played.rate_hz < 80  # never faster, and late by one short idle at most
        shots = [[*shot, (shot[0][0][:1], period - length(shot))] for shot in shots]
    wanted = [piece for shot in shots for piece in shot]
    assert length(played.signal) == length(wanted)
    (times, values), (wanted_times, wanted_values) = changes(played.signal), changes(wanted)
    np.testing.assert_array_equal(times, wanted_times)
    np.testing.assert_allclose(values, wanted_values, rtol=0, atol=1e-3 * volts_per_code)


def hdawg(files, i_output=0, q_output=1):
    """Into 50 ohm. Outputs count from 0."""
    settings, text = json.loads(files["settings.json"]), files["program.seqc"].decode()
    nodes, core = settings["nodes"], settings["core"]
    divider = nodes[f"awgs/{core}/time"]
    assert 0 <= divider <= 13
    assert 1e8 <= settings["clock_hz"] == nodes["system/clocks/sampleclock/freq"] <= 2.4e9
    played, waves = Played(settings["clock_hz"] / 2**divider), {}
    declared = dict(re.findall(r"wave (\w+) = placeholder\((\d+), true, false\);", text))
    for count, (a, b, index) in enumerate(re.findall(r"assignWaveIndex\(1, (\w+), 2, (\w+), (\d+)\);", text)):
        words = np.frombuffer(files[f"waves/{index}.bin"], "<i2").reshape(-1, 3)
        assert int(index) == count
        assert int(declared[a]) == int(declared[b]) == len(words) >= 32
        assert len(words) % 16 == 0
        volts, markers = [], []
        for output in (i_output, q_output):
            assert output // 2 == core
            kept = words[:, output % 2] & ~1  # the marker takes the lowest bit
            volts.append(kept / 32767 * nodes[f"sigouts/{output}/range"] / 2 + nodes[f"sigouts/{output}/offset"])
            markers.append(words[:, 2] >> (nodes[f"triggers/out/{output}/source"] - 4) & 1)
        waves[a, b] = np.column_stack([*volts, *markers])
    assert len(waves) == settings["waves"] <= 128
    body = text.partition("while (true) {\n")[2].removesuffix("}\n")
    for line in re.sub(
        r"(?s)  repeat \((\d+)\) \{\n(.*?\n)  \}\n", lambda run: run[2] * int(run[1]), body
    ).splitlines():
        counts = [int(count) for count in re.findall(r"(?:repeat |playZero)\((\d+)\)", line)]
        assert all(0 < count < 2**31 for count in counts)
        plays = int(np.prod(counts, dtype=object))
        if found := re.search(r"playWave\(1, (\w+), 2, (\w+)\);", line):
            played.signal.append((waves[found.groups()], plays))
        elif "playZero" in line:
            assert counts[-1] >= 32
            assert counts[-1] % 16 == 0
            played.signal.append((SILENCE, plays))
        elif line.strip() == "waitDigTrigger(1);":
            played.triggers.append(length(played.signal))
        else:
            assert re.fullmatch(r"waitWave\(\);|//.*", line.strip())
    return played


def opx_config(files, folder):
    """The configuration that program.py builds, without qm-qua."""
    (folder / "pulses.json").write_bytes(files["pulses.json"])
    names = {"__file__": str(folder / "program.py")}
    exec(re.sub(r"from qm.*", "", files["program.py"].decode().partition("with program()")[0]), names)
    return names["config"]


def opx(script, config, rate_hz=1e9):
    """Checks what qm-qua lets pass: lengths, volts, counts of samples, and names that lead nowhere."""
    step_ns, ports = round(1e9 / rate_hz), config["controllers"]["con1"]["analog_outputs"]
    ports = {int(number): port for number, port in ports.items()}
    offsets = [ports[config["elements"]["drive"]["mixInputs"][channel][-1]]["offset"] for channel in "IQ"]
    tracks, played = {"drive": [], "digitiser": []}, Played(rate_hz)

    def pulse_samples(element, operation):
        pulse = config["pulses"][config["elements"][element]["operations"][operation]]
        assert pulse["length"] >= 16
        assert pulse["length"] % 4 == 0
        samples = np.zeros((pulse["length"] // step_ns, 4))
        for column, channel in enumerate("IQ" if element == "drive" else ""):
            waveform = config["waveforms"][pulse["waveforms"][channel]]
            if waveform["type"] == "arbitrary":
                assert len(waveform["samples"]) * step_ns == pulse["length"]
                assert waveform.get("sampling_rate", 1e9) == rate_hz
                assert step_ns > 1 or waveform["max_allowed_error"] == 0
            samples[:, column] = waveform.get("samples", waveform.get("sample", 0))
            for volts in (samples[:, column], samples[:, column] + offsets[column]):
                assert -0.5 <= volts.min() <= volts.max() <= 0.5 - 2**-16
        if pulse.get("digital_marker"):
            levels, lengths_ns = np.array(config["digital_waveforms"][pulse["digital_marker"]]["samples"]).T
            assert lengths_ns.min() > 0  # 0 would mean "until the end"
            samples[:, 2 if element == "drive" else 3] = np.repeat(levels, lengths_ns // step_ns)
        return samples

    def run(statements, tracks):
        for statement in statements:
            if re.match(r"(?s)with for_.*align", ast.unparse(statement)):  # a loop over whole shots
                counter, first, condition, _ = statement.items[0].context_expr.args
                assert first.value == 0
                assert not re.search(rf"\b{counter.id}\b", ast.unparse(statement.body))
                run(statement.body * condition.comparators[0].value, tracks)
            elif isinstance(statement, ast.With):
                call, inner = statement.items[0].context_expr, {name: [] for name in tracks}
                run(statement.body, inner if call.func.id == "for_" else tracks)
                if call.func.id == "for_":
                    count = call.args[2].comparators[0].value
                    assert call.args[1].value == 0 < count < 2**31
                    for name, body in inner.items():
                        tracks[name] += [(body[0][0], body[0][1] * count)] if len(body) == 1 else body * count
            elif isinstance(statement, ast.Expr):
                name, arguments = statement.value.func.id, [argument.value for argument in statement.value.args]
                if name == "play":
                    tracks[arguments[1]].append((pulse_samples(arguments[1], arguments[0]), 1))
                elif name == "wait":
                    assert 4 <= arguments[0] < 2**24
                    for element in arguments[1:]:
                        tracks[element].append((SILENCE, arguments[0] * 4))  # in ns, until the end
                elif name == "wait_for_trigger":
                    played.triggers.append(length(in_samples(tracks["drive"])))
                else:
                    assert name == "align"
                    assert len({length(in_samples(track)) for track in tracks.values()}) == 1

    def in_samples(track):
        """Waits that follow each other are added up first, since each alone may end between samples."""
        joined = []
        for samples, plays in track:
            if samples is SILENCE and joined and joined[-1][0] is SILENCE:
                plays += joined.pop()[1]
            joined.append((samples, plays))
        assert all(plays % step_ns == 0 for samples, plays in joined if samples is SILENCE)
        return [(samples, plays // step_ns if samples is SILENCE else plays) for samples, plays in joined]

    run(next(node for node in ast.parse(script).body if isinstance(node, ast.With)).body, tracks)
    drive, digitiser = map(in_samples, tracks.values())
    assert length(drive) == length(digitiser)
    parts = [changes(drive), changes(digitiser)]
    times = np.union1d(parts[0][0], parts[1][0])
    values = sum(own[np.searchsorted(at, times, "right") - 1] for at, own in parts) + np.array([*offsets, 0, 0])
    lengths = np.diff(times, append=length(drive))
    held = np.flatnonzero(lengths > 1)
    edges = np.unique(np.r_[0, held, held + 1, len(times)])
    played.signal = [(values[a:b], int(lengths[a])) for a, b in pairwise(edges)]
    return played


def shapes_in(text):
    found = re.findall(r'begin shape(\d+) "[^"]*"\n(.*?)end shape\1\n', text, re.S)
    assert len(found) == text.count("begin") == len({number for number, _ in found})
    shapes = {int(number): np.loadtxt(io.StringIO(rows), delimiter=",", ndmin=2) for number, rows in found}
    assert all(10 <= number <= 1_000_000 and np.abs(rows).max() <= 1 for number, rows in shapes.items())
    return shapes


def spinjet(files, full_scale_volts=1.0, rate_hz=1.6e9, shapes=None):
    """Each step of the cycle as a shot that waits for Xepr's trigger."""
    shapes, played = shapes or shapes_in(files["shapes.shp"].decode()), Played(rate_hz)
    blocks = {
        name: np.loadtxt(io.StringIO(rows), ndmin=2)
        for name, rows in re.findall(r"begin (awg\d+)\n(.*?)end \1\n", files["awg-blocks.txt"].decode(), re.S)
    }
    events = {"shot": [], "pulse": [], "gate": [], "acquire": []}
    for row in csv.DictReader(io.StringIO(files["timing.csv"].decode())):
        start, samples = (float(row[name]) * rate_hz / 1e9 for name in ("start_ns", "length_ns"))
        assert max(abs(start - round(start)), abs(samples - round(samples))) < 1e-3
        assert row["event"] != "pulse" or float(row["start_ns"]) % 2 == float(row["length_ns"]) % 2 == 0
        events[row["event"]].append((round(start), round(start + samples), row["block"]))
    edges = np.unique([edge for own in events.values() for start, stop, _ in own for edge in (start, stop)])
    for step in range(next(iter(blocks.values())).shape[1]):
        played.triggers.append(length(played.signal))
        pieces = [SILENCE.copy() for _ in edges[1:]]
        for start, stop, block in events["pulse"]:
            *untouched, amplitude, number = blocks[block][:, step]
            assert untouched == [0, 0, 0]
            assert 0 < amplitude <= 100
            assert len(shapes[number]) == stop - start
            for k in range(*np.searchsorted(edges, [start, stop])):
                rows = shapes[number][edges[k] - start : edges[k + 1] - start] * amplitude / 100 * full_scale_volts
                pieces[k] = np.pad(rows, ((0, 0), (0, 2)))
        for column, event in ((2, "gate"), (3, "acquire")):
            for start, stop, _ in events[event]:
                for k in range(*np.searchsorted(edges, [start, stop])):
                    pieces[k][:, column] = 1
        played.signal += [(piece, int(n) // len(piece)) for piece, n in zip(pieces, np.diff(edges), strict=True)]
    return played
