"""The total SNR of a long CPMG train."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Bools
from pulses.design.optimiser.channel import Channel, Fields
from pulses.design.optimiser.objectives.hahn import SHARPNESS
from pulses.design.optimiser.packets import EchoPackets
from pulses.design.optimiser.problem import Propagators, Score, worst_case
from pulses.solver.free_spins import emit, emit_back

_UNLOCKED = 3e-3
"""Where a period's rotation has sin²(θ/2) below this, its axis means little and nothing counts as locked."""


@dataclass(frozen=True, eq=False)
class TrainObjective:
    """After a few echoes, only each spin's part along the axis of one period's rotation still adds up.

    That part repeats every period, and so does the field that it feeds, during the pulse too. The second
    channel spans a period from the start of a refocusing pulse. The value is the worst scenario's total SNR.
    """

    packets: EchoPackets
    gap_s: float
    """From the end of the exciting pulse to the start of the first period."""
    window: Bools
    """The steps of a period that are recorded."""
    echoes: float
    """Their number, each weighted by the energy that T2 leaves it."""

    def __call__(self, channels: Sequence[Channel], fields: Sequence[Fields]) -> Score:
        packets, step = self.packets, channels[1].step_s
        one = Propagators(channels[0], fields[0], packets.couplings, packets.offsets)
        period = Propagators(channels[1], fields[1], packets.couplings, packets.offsets, ring_down=False)
        drift = 2 * np.exp(1j * packets.offsets * self.gap_s)
        transverse = drift * one.a.conj() * one.b
        start = np.stack([transverse.real, transverse.imag, np.abs(one.a) ** 2 - np.abs(one.b) ** 2], axis=2)
        axis = np.stack([-period.b.imag, period.b.real, -period.a.imag], axis=2)
        size = (axis**2).sum(axis=2, keepdims=True) + _UNLOCKED
        along = (axis * start).sum(axis=2, keepdims=True) / size
        weights = (packets.polarized * packets.couplings[:, None])[:, :, None]
        state = (weights * along * axis).reshape(len(period.kicks), 3, -1)

        sums = emit(period.kicks, period.angles, state).reshape(*axis.shape[:2], -1).sum(axis=1)
        response = 1 / (channels[1].decays[:, None] + 2j * np.pi * np.fft.fftfreq(sums.shape[1], step))
        echo = np.fft.ifft(response * np.fft.fft(sums)) * self.window
        square = (echo**2).sum(axis=1)
        quadrature = step * ((np.abs(echo) ** 2).sum(axis=1) + np.abs(square)) / 2 + 1e-300
        snrs = np.sqrt(self.echoes * packets.gains * quadrature)
        loss, lead = worst_case(-np.log(snrs / packets.ideal_snrs), SHARPNESS)

        g_echo = (-lead * step / (2 * quadrature))[:, None] * (
            echo + echo.conj() * np.exp(1j * np.angle(square))[:, None]
        )
        g_sums = np.repeat(np.fft.ifft(response.conj() * np.fft.fft(g_echo)), len(packets.couplings), axis=0)
        g_kicks, g_state = emit_back(period.kicks, period.angles, state, g_sums)
        g_locked = weights * g_state.reshape(axis.shape)
        g_along = (g_locked * axis).sum(axis=2, keepdims=True) / size
        g_axis, g_start = along * g_locked + g_along * (start - 2 * along * axis), g_along * axis
        g_transverse, g_z = (g_start[:, :, 0] + 1j * g_start[:, :, 1]) * drift.conj(), 2 * g_start[:, :, 2]
        first = one.pull(g_transverse.conj() * one.b + g_z * one.a, g_transverse * one.a - g_z * one.b)
        second = period.pull(-1j * g_axis[:, :, 2], g_axis[:, :, 1] - 1j * g_axis[:, :, 0], g_kicks)
        return Score(loss, float(snrs.min()), [first, second])
