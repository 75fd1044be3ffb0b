"""Records of a true rig, taken by someone who believes in another."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from pydantic import TypeAdapter

from pulses import ComparisonOptions, Record, compare, compile_shot, predict, simulate
from pulses.analysis.changes import changes_for
from pulses.spec import Sequence
from service.rig.awg import awg_grid
from tests.rigs import REQUESTS, rig_named

FAULTS = ("detuning", "kappa", "drive", "centre", "width", "t2", "count", "swap", "offset")


@dataclass
class Scene:
    """A shot that was compiled for the believed rig, and its signal on the true one."""

    shot: object
    trace: object
    true_rig: object
    signal: object
    true_snr: float

    @classmethod
    def of(cls, believed, true_rig, sequence):
        shot, trace = believed_shot(believed, sequence)
        signal = simulate(
            true_rig, shot.program, shot.sequence.repetition_rate_hz, weights=shot.weights,
            initial_state=shot.sequence.initial_state, train=shot.sequence.is_train,
        )  # fmt: skip
        return cls(shot, trace, true_rig, signal, predict(shot.played_on(true_rig)).snr)

    def noise(self, averages):
        """Per root hertz, from the definition of the receiver."""
        receiver = self.true_rig.receiver
        return receiver.gain * math.sqrt((1 + 2 * receiver.added_noise_photons) / averages / len(self.shot.weights))

    def compared(self, averages, seed=0, spoil=None, **options):
        record = self.signal.record(averages, seed)
        options = ComparisonOptions(averages=averages, **{"cause_search_s": 3600, **options})
        return compare(self.shot, self.trace, spoil(record) if spoil else record, options)

    def in_windows(self, record):
        """The record as a digitiser gives it that the trigger marker starts."""
        (start, _), (_, stop) = self.shot.windows_s[0], self.shot.windows_s[-1]
        kept = (record.time_s > start) & (record.time_s < stop)
        return Record(record.time_s[kept], record.values[kept])


_BELIEVED = {}


def believed_shot(rig, sequence):
    if (key := (rig.model_dump_json(), repr(sequence))) not in _BELIEVED:
        shot = compile_shot(rig, TypeAdapter(Sequence).validate_python(sequence), awg_grid(rig))
        _BELIEVED[key] = shot, predict(shot).trace
    return _BELIEVED[key]


@cache
def mismatch(name, rig_name):
    """A `mismatch-` request, played on the rig that it is wrong about."""
    request, rig = REQUESTS[name, rig_name], rig_named(rig_name)
    return Scene.of(rig.merged(request["rig"]), rig, request["sequence"])


def swapped(record):
    return replace(record, values=record.values.imag + 1j * record.values.real)


def wrong_value(rig, sequence, fault, rng):
    """The field that a fault spoils, and its true value: off by enough to matter, on either side."""
    resonator, spins, line = rig.resonator, rig.spins, rig.line
    amount, sign = rng.uniform(0.3, 1), rng.choice((-1, 1))
    linewidth_hz = resonator.kappa / math.tau
    loss = "quality_factor" if resonator.quality_factor else "kappa_per_s"
    width_hz = getattr(spins.offsets, "width_hz", linewidth_hz)
    # A longer T2 shows only where the believed one is not long already. A shorter one takes up to 55 % of the echo.
    echo_s = 2 * sequence["tau_s"] * sequence.get("echoes", 1)
    decay = echo_s / spins.t2_s + (
        -0.9 * amount * echo_s / spins.t2_s if sign < 0 and echo_s > 0.15 * spins.t2_s else 0.8 * amount
    )
    return {
        "detuning": ("resonator.detuning_hz", resonator.detuning_hz + 0.6 * sign * amount * linewidth_hz),
        "kappa": (f"resonator.{loss}", getattr(resonator, loss) * 1.6 ** (sign * amount)),
        "drive": ("line.drive_per_volt", rig.drive_per_volt * 1.4 ** (sign * amount))
        if line.power_dbm is None
        else ("line.power_dbm", line.power_dbm + 3 * sign * amount),
        "centre": ("spins.offsets.center_hz", spins.offsets.center_hz + 0.6 * sign * amount * width_hz),
        "width": ("spins.offsets.width_hz", width_hz * 2.5 ** (sign * amount)),
        "t2": ("spins.t2_s", echo_s / decay),
        "count": ("spins.count", spins.count * 3 ** (sign * amount)),
    }[fault]


@dataclass
class Draw:
    """One wrong rig, with a receiver and a way of recording."""

    label: str
    field: str
    scene: Scene
    averages: int
    spoil: object


def drawn(rig_name, seed):
    """The faults come in turn. A third of the receivers have a filter, and half the records hold only the window."""
    rng, believed, sequence = np.random.default_rng(seed), rig_named(rig_name), REQUESTS["hahn", rig_name]["sequence"]
    fault = FAULTS[seed % len(FAULTS)]
    if fault == "width" and believed.spins.offsets.shape == "table":
        fault = "kappa"
    if fault == "swap":  # on resonance the echo has one phase throughout, and a swap is only another receiver phase
        believed = believed.merged({"resonator": {"detuning_hz": 0.05 * believed.resonator.kappa}})
    field, changes = {"swap": "swap_iq", "offset": "time_offset_s"}.get(fault), {}
    if not field:
        field, value = wrong_value(believed, sequence, fault, rng)
        changes = changes_for(believed, {field: float(value)})
    averages, gain = round(10 ** rng.uniform(1, 6)), 10 ** rng.uniform(-8, 0)
    level = 30 * gain * math.sqrt((1 + 2 * believed.receiver.added_noise_photons) * believed.resonator.kappa)
    receiver = {"gain": gain, "phase_deg": rng.uniform(-180, 180), "offset_i": level, "offset_q": -level / 2}
    scene = Scene.of(believed, believed.merged({**changes, "receiver": receiver}), sequence)
    if filtered := rng.random() < 1 / 3:
        rate_hz = 1 / float(np.diff(scene.signal.edges_s[:2])[0])
        scene.signal = replace(
            scene.signal, rig=scene.true_rig.merged({"receiver": {"bandwidth_hz": rate_hz * rng.uniform(0.15, 0.4)}})
        )
    window_only = rng.random() < 0.5 and fault != "offset"
    early_s = rng.uniform(0.6, 1.5) * float(np.ptp(scene.shot.windows_s[0]))

    def spoil(record):
        record = scene.in_windows(record) if window_only else record
        if fault == "offset":
            return replace(record, time_s=record.time_s + early_s)
        return swapped(record) if fault == "swap" else record

    label = f"{rig_name} {seed} {fault}{' filtered' * filtered}{' window' * window_only}, {averages} averages"
    return Draw(label, field, scene, averages, spoil)
