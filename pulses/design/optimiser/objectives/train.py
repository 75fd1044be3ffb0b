"""The total SNR of a long CPMG train."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulses import model
from pulses.design.optimiser.channel import Channel, Fields
from pulses.design.optimiser.objectives.echo import echo_loss
from pulses.design.optimiser.packets import EchoPackets
from pulses.design.optimiser.problem import Propagators, Score
from pulses.design.optimiser.steady import Repeated, with_slopes
from pulses.solver import emit, emit_back

_UNLOCKED = 3e-3
"""Where a period's rotation has sin²(θ/2) below this, its axis means little and nothing counts as locked."""


@dataclass(frozen=True, eq=False)
class TrainObjective:
    """The worst scenario's total SNR over a train.

    The second channel spans one period of the train, from the start of a refocusing pulse. That period turns a spin
    by an angle θ about an axis n. After a few echoes, the spins' parts across n have dephased, and only the part that
    is locked along n still adds up. With m the spin's direction after the exciting pulse, that part is

        (v · m) v / |v|²,    where v = n sin(θ/2) = (−Im b, Re b, −Im a).

    It repeats every period, and so does the field that it feeds. That field is therefore a Fourier series, in which
    each term of Σ n g S is multiplied by the resonator's response.
    """

    packets: EchoPackets
    gap_s: float
    """The time from the end of the exciting pulse to the start of the first period."""
    window: slice
    """Which steps of a period are recorded."""
    echoes: float
    """The number of echoes, each weighted by the share of its energy that T2 leaves."""
    repeated: Repeated | None
    """How the train repeats, for the steady state. If None, the packets start as they are."""

    def __call__(self, channels: Sequence[Channel], fields: Sequence[Fields]) -> Score:
        """The score of the exciting and the refocusing channel's fields."""
        packets, step = self.packets, channels[1].step_s
        one = Propagators(channels[0], fields[0], packets.couplings, packets.offsets)
        period = Propagators(channels[1], fields[1], packets.couplings, packets.offsets, ring_down=False)
        drift = 2 * np.exp(1j * packets.offsets * self.gap_s)
        transverse = drift * one.a.conj() * one.b
        start = np.stack([transverse.real, transverse.imag, model.squared(one.a) - model.squared(one.b)], axis=2)
        axis = np.stack([-period.b.imag, period.b.real, -period.a.imag], axis=2)
        size = (axis**2).sum(axis=2, keepdims=True) + _UNLOCKED
        along = (axis * start).sum(axis=2, keepdims=True) / size
        polarized, slopes = packets.polarized, None
        if self.repeated:
            polarized, slopes = with_slopes(self.repeated.after_train, along[:, :, 0], axis[:, :, 2], size[:, :, 0])
        weights = (polarized * packets.couplings[:, None])[:, :, None]
        state = (weights * along * axis).reshape(len(period.kicks), 3, -1)

        sums = emit(period.kicks, period.angles, state).reshape(*axis.shape[:2], -1).sum(axis=1)
        response = model.response(channels[1].decays[:, None], math.tau * np.fft.fftfreq(sums.shape[1], step))
        echo = np.zeros_like(sums)
        echo[:, self.window] = np.fft.ifft(response * np.fft.fft(sums))[:, self.window]
        loss, snrs, g_echo = echo_loss(packets, echo, step * echo, step * echo, math.sqrt(self.echoes))

        # The adjoint of each line above, from the last to the first.
        g_sums = np.repeat(np.fft.ifft(response.conj() * np.fft.fft(g_echo)), len(packets.couplings), axis=0)
        g_kicks, g_state = emit_back(period.kicks, period.angles, state, g_sums)
        g_state = g_state.reshape(axis.shape)
        g_weights = (g_state * axis).sum(axis=2, keepdims=True)
        g_along, g_axis = weights * g_weights, weights * along * g_state
        if slopes is not None:
            g_p_along, g_height, g_size = slopes[:, :, :, None] * (packets.couplings[:, None, None] * along * g_weights)
            g_along += g_p_along
            g_axis += 2 * g_size * axis
            g_axis[:, :, 2:] += g_height
        g_axis += g_along / size * (start - 2 * along * axis)
        g_start = g_along / size * axis
        g_transverse, g_z = (g_start[:, :, 0] + 1j * g_start[:, :, 1]) * drift.conj(), 2 * g_start[:, :, 2]
        first = one.pull(g_transverse.conj() * one.b + g_z * one.a, g_transverse * one.a - g_z * one.b)
        second = period.pull(-1j * g_axis[:, :, 2], g_axis[:, :, 1] - 1j * g_axis[:, :, 0], g_kicks)
        return Score(loss, float(snrs.min()), [first, second])
