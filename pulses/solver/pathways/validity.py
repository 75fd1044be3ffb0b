"""How far the pathways can be trusted. They keep back-action to first order, and the drive's Kerr shift."""

import math
from collections.abc import Sequence

import numpy as np

from pulses import model
from pulses.chain.drive import Drive
from pulses.solver.pathways.program import Program
from pulses.solver.system.ensemble import Ensemble

TOLERATED = 1e-3
"""The largest estimated error at which pathways are chosen. The worst true error is then under 0.3 %."""
MOST_ABSORPTION = math.sqrt(TOLERATED)
"""With more, no sequence is within that."""
_STEADY_KEPT = 0.5
"""The share of its polarisation that a spin is taken to keep through a shot, in the steady state."""


def absorption(ensemble: Ensemble, drives: Sequence[Drive]) -> float:
    """The largest share by which the upright spins change the resonator's response: max π Σ n g² p δ(Δ − ω) |response|.

    A line that is too narrow to dephase within the shot counts for less.
    """
    if ensemble.initial_state != "saturated":
        ensemble = ensemble.keeping(_STEADY_KEPT if ensemble.initial_state == "steady" else 1.0)
    longest_s = max(drive.duration_s - drive.onset_s for drive in drives)
    absorbed = ensemble.absorbing * np.sqrt(model.power_response(ensemble.rig.resonator.decay, ensemble.offsets))
    return float(min(math.pi * (absorbed / ensemble.widths).max(), absorbed.sum() * longest_s))


def neglected(program: Program) -> float:
    """An estimate of the relative error of the echo, from the terms that the pathways leave out.

    The second order of back-action goes as the square of the absorption. Over random shots the error was a third of
    that as a rule, and 1.2 times it at worst. The Kerr shift of a pulse also turns the field that the spins emit during
    it, which matters as far as that field acts on them or rings into a window. An echo has its own Kerr shift too.
    """
    resonator, absorbed = program.ensemble.rig.resonator, program.absorption
    kerr, lifetime_s = abs(math.tau * resonator.kerr_hz), 2 / resonator.kappa
    turned = float(model.kerr_shift(kerr, program.band.strongest_echo)) * lifetime_s
    for events, windows_s in zip(program.events, program.task.windows_s, strict=True):
        for start_s, _, pulse, _ in events if kerr else ():
            if pulse:
                opens_s = windows_s[::2][windows_s[1::2] > start_s].min(initial=math.inf) if len(windows_s) else 0.0
                ringing = math.exp(-max(0.0, opens_s - start_s - pulse.drive.duration_s) / lifetime_s)
                phase = model.kerr_shift(kerr, pulse.peak) * min(pulse.area / (pulse.peak or 1.0), lifetime_s)
                turned = max(turned, float(phase) * (absorbed + ringing))
    return absorbed**2 + turned
