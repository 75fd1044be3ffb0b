"""A first look at the response to the first pulse, from which a fit can start."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from pulses.arrays import Complexes, Floats
from pulses.tuneup.fit import Observed
from pulses.tuneup.loading import is_loaded, loaded_starts
from pulses.tuneup.memory import Memory, Taken
from pulses.tuneup.replay import frame_hz
from pulses.tuneup.state import BadRecord
from pulses.tuneup.unknowns import X, along

_KAPPAS = np.geomspace(1 / 10, 10, 21)
"""The factors on κ that are tried."""
_REFLECTS, _RINGS = 5.0, 8.0
"""How far above the noise a reflected pulse must stand to count as seen, and a ring-down."""
_SURE_TO_SHOW = 120.0
"""A reflection that should stand so far above the noise would show even on a rig that is far off."""
OTHER_COUNTS = (0.0, -1.5, 1.5)
"""Steps in the logarithm of the count, where the spins show in the ring-down."""


def first_starts(memory: Memory, taken: Taken) -> list[Floats]:
    """Rigs that roughly explain the record, the best first. There are none if it shows no ring-down.

    Raises:
        BadRecord: It does not even show the pulse, which one port reflects.
    """
    one, (point,) = Observed(memory, taken), memory.points(taken.ask.request)
    data, blind = one.data[0] / one.sigma, bool(len(point.blind_s))
    size = max(1, round((point.pulses[0].stop_s - point.pulses[0].start_s) / taken.bin_s))
    peak = _peak(data, size)
    if not blind and np.abs(data[peak - size // 2 * (peak > size) :][:size].sum()) < _REFLECTS * math.sqrt(size):
        stated = one.size_on(memory.unknowns.rig_at(memory.stated_x))
        if stated > _SURE_TO_SHOW and not memory.best.resonator.has_two_ports:
            raise BadRecord(
                "the record holds only noise, without even the reflected pulse. Check that this experiment was "
                "uploaded and started, and the cables and the trigger. If the receiver is blind during a pulse, "
                "begin anew with receiver.dead_time_s; with two ports, with resonator.input_fraction"
            )
    if is_loaded(memory):
        return loaded_starts(memory, taken, _RINGS * one.sigma)
    if (x := _from_tail(memory, one, None if blind else peak, size)) is None:
        return []
    loads = memory.changed(x=x.tolist()).cooperativity > 1
    return [x + along(COUNT=step) for step in (OTHER_COUNTS if loads else OTHER_COUNTS[:1])]


def _from_tail(memory: Memory, one: Observed, peak: int | None, size: int) -> Floats | None:
    """κ, the detuning, the delay and the gain. The pulse spans `size` bins round `peak`, unless it is hidden."""
    unknowns, x, taken = memory.unknowns, np.array(memory.x), one.taken
    (point,), tail = memory.points(taken.ask.request), one.data[0, 0 if peak is None else peak + size :] / one.sigma
    if len(tail) < size:
        return None
    fades = np.exp(-np.outer(_KAPPAS * memory.best.resonator.kappa / 2, taken.bin_s * np.arange(len(tail))))
    matches = np.abs(np.fft.fft(fades * tail, 4 * len(tail))) / np.linalg.norm(fades, axis=1)[:, None]
    row, column = np.unravel_index(np.argmax(matches), matches.shape)
    if matches[row, column] < max(_RINGS, 0 if peak is None else 1e-3 * one.size) or row in (0, len(_KAPPAS) - 1):
        return None
    x[X.KAPPA] += math.log(_KAPPAS[row])
    x[X.DETUNING] = unknowns.place_of(
        X.DETUNING, np.fft.fftfreq(4 * len(tail), taken.bin_s)[column] + frame_hz([point])
    )
    one = Observed(memory.changed(x=x.tolist()), taken)
    if peak is None:
        late_s = taken.edges_s[0, 0] - point.blind_s[-1, 1]
    else:
        late_s = (peak - _peak(one.fitted(unknowns.rig_at(x))[0], size)) * taken.bin_s + unknowns.values(x)[X.DELAY]
    x[X.DELAY] = unknowns.place_of(X.DELAY, late_s)
    x[X.GAIN] += math.log(np.linalg.norm(one.data) / (np.linalg.norm(one.fitted(unknowns.rig_at(x))) or 1))
    return x


def _peak(values: Complexes, size: int) -> int:
    """The bin round which the signal is strongest."""
    return int(np.argmax(uniform_filter1d(np.abs(values) ** 2, size, mode="constant")))
