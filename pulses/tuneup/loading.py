"""Spins that load the resonator so much that echoes cannot saturate them, and must be measured as they are."""

import math

import numpy as np
from scipy.fft import fft, fftfreq, ifft

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.prediction import coherent_s
from pulses.solver import Ensemble
from pulses.spec.rig import Rig
from pulses.tuneup.memory import Memory, Taken
from pulses.tuneup.replay import SWAPPING, Replay, collective_coupling, recovery_s
from pulses.tuneup.unknowns import FAR_OFF, FEWER_SPINS, X, along

_TIP, _HARD_TIPS = 1.0, (2.0, 3.0, 4.0, 6.0)
"""Radians, of a probe that is to saturate the spins; and of one for spins that shield themselves from that."""
_PROBE_PERIOD = 100.0
"""In 1/κ: about how fast a probe can repeat, if the spins' coherence is gone by then."""
_AMPLY = 10.0
"""Near the power that just saturates them the spins have two steady states, so it takes so many times more."""
_KAPPAS, _DETUNINGS = np.linspace(-0.7, 0.7, 5), np.linspace(-2.25, 2.25, 13)
_COUNTS = np.arange(-2.6, 2.6, 0.05)
"""The entries of x that are tried on a first ring-down. The two modes are narrow, so the count needs fine steps."""
_FINER = 4
"""The delay is searched in so many steps to a bin."""


def _saturation(rig: Rig, tip: float, period_s: float) -> float:
    """How much faster pulses of so many radians take the polarisation than it recovers, if nothing shields it."""
    return tip**2 / 2 * recovery_s(rig, rig.resonator.detuning_hz) / period_s


def _saturates(memory: Memory, tip: float) -> bool:
    """Whether a probe surely does. The spins shield themselves, so it takes (1 + C)² / 4 times the power."""
    period_s = max(_PROBE_PERIOD / memory.best.resonator.kappa, coherent_s(memory.best))
    return _saturation(memory.best, tip, period_s) > _AMPLY * (1 + _most_cooperativity(memory)) ** 2 / 4


def _most_cooperativity(memory: Memory) -> float:
    return memory.cooperativity * (1 if memory.has_resonator else FEWER_SPINS * FAR_OFF)


def is_loaded(memory: Memory) -> bool:
    """Whether the spins may be of that kind. A receiver that is blind during a pulse cannot see them as they are."""
    return not memory.best.goes_blind and _most_cooperativity(memory) > SWAPPING and not _saturates(memory, _TIP)


def saturating_tip(memory: Memory, period_s: float) -> float | None:
    """The radians of a probe that saturates the spins at this period, or None if it had better leave them alone.

    Spins that load the resonator get one only once they are known, and only if it is sure to work.
    """
    if is_loaded(memory):
        return next((tip for tip in _HARD_TIPS if memory.has_resonator and _saturates(memory, tip)), None)
    return _TIP if _saturation(memory.best, _TIP, period_s) > 1 else None


def splitting(memory: Memory) -> float:
    """How far from the resonator, in rad/s, such spins may put the two modes that they form with it. Else it is 0."""
    if not is_loaded(memory):
        return 0.0
    more = 1 if memory.has_resonator else FEWER_SPINS
    return math.sqrt(more) * collective_coupling(memory.best)


def loaded_starts(memory: Memory, taken: Taken, least: float) -> list[Floats]:
    """For each κ of a range, the x that best explains the response to a pulse that is too weak to saturate. Best first.

    The spins then add i Σ n g² p / (Δ − ω) to the resonator's decay, so thousands of rigs can be tried at once.
    A rig must explain more than a mirror in the resonator's place does, by a signal whose norm is `least`.
    """
    unknowns, rig = memory.unknowns, memory.unknowns.base
    replay, edges_s = Replay(memory.points(taken.ask.request), rig, 0.0), taken.edges_s[0]
    turning = np.exp(-2j * np.pi * replay.frame_hz * (edges_s[1:] + edges_s[:-1]) / 2)
    drive, data = fft(np.diff(replay.drive_area(rig, edges_s)) / taken.bin_s * turning), fft(taken.values[0])
    offsets = math.tau * (fftfreq(len(data), taken.bin_s) + replay.frame_hz)
    spins, found = np.outer(np.exp(_COUNTS), _absorption(rig, offsets)), []
    for kappa in _KAPPAS:
        trials = []
        for detuning in _DETUNINGS:
            resonator = unknowns.rig_at(x := along(KAPPA=kappa, DETUNING=detuning)).resonator
            field = drive * model.response(resonator.decay + spins, offsets)
            output = model.outgoing_field(field, drive, resonator.kappa_out, not resonator.has_two_ports)
            match, late, gain = _matched(output, data)
            best = int(np.argmax(match))
            x += along(COUNT=_COUNTS[best], GAIN=math.log(gain[best]))
            x[X.DELAY] = unknowns.place_of(X.DELAY, late[best] * taken.bin_s)
            trials.append((match[best], x))
        found.append(max(trials, key=lambda trial: trial[0]))
    enough = _matched(drive[None], data)[0][0] * (not rig.resonator.has_two_ports) + len(data) * least**2
    return [x for match, x in sorted(found, key=lambda trial: -trial[0]) if match > enough]


def _absorption(rig: Rig, offsets: Floats) -> Complexes:
    """What the spins at rest add to the resonator's decay at these evenly spaced offsets, in 1/s."""
    spins = Ensemble.at_rest(rig)
    centres = spins.offsets + 0.5j * abs(offsets[1] - offsets[0])  # broadened, as a finite record sees them
    highs, lows, density = centres + spins.widths / 2, centres - spins.widths / 2, spins.absorbing / spins.widths
    return np.array([1j * np.log((highs - offset) / (lows - offset)) @ density for offset in offsets])


def _matched(spectra: Complexes, data: Complexes) -> tuple[Floats, Floats, Floats]:
    """For each row: the power of the data that it explains, and the delay in bins and the gain at which it does."""
    count, powers = len(data), np.linalg.norm(spectra, axis=1) ** 2
    padded = np.zeros((len(spectra), _FINER * count), complex)
    padded[:, np.rint(fftfreq(count) * count).astype(int)] = spectra.conj() * data
    overlaps = np.abs(ifft(padded, norm="forward")) ** 2
    peaks = np.argmax(overlaps, axis=1)
    before, at, after = (overlaps[np.arange(len(peaks)), (peaks + k) % overlaps.shape[1]] for k in (-1, 0, 1))
    shifts = (after - before) / (4 * at - 2 * before - 2 * after)  # to the top of a parabola
    tops = at + (after - before) * shifts / 4
    return tops / powers, ((peaks + shifts) / _FINER + count / 2) % count - count / 2, np.sqrt(tops) / powers
