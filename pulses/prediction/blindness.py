"""Windows in which the receiver is blind, or the amplifier's gate is open: their figures, and the warning."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pulses.chain import clear_margins
from pulses.compiler import ROUNDING_SAMPLES, Shot, longest_window, rounded_down
from pulses.errors import si
from pulses.prediction.echoes import Echo, read_echoes
from pulses.program import GATE, PROTECT, TRIGGER
from pulses.solver import Solution

_ROUNDED_UP = 1.005
"""A time that is so much longer stays above the true one when it is written with three digits."""


def as_seen(shot: Shot, solution: Solution, echoes: tuple[Echo, ...]) -> tuple[Echo, ...]:
    """The echoes of the shot's windows, with the figures of only that part of each which the receiver sees."""
    if (seen_s := shot.seen_windows_s) == shot.windows_s:
        return echoes
    return tuple(
        replace(part, start_s=one.start_s, stop_s=one.stop_s, peak_field=part.peak_field * (part.stop_s > part.start_s))
        for one, part in zip(echoes, read_echoes(shot.rig, solution, seen_s)[0], strict=True)
    )


def window_warnings(shot: Shot) -> Iterator[str]:
    """What lies over the shot's windows, and which timing would be clear of it."""
    windows, seen = np.array(shot.windows_s), np.array(shot.seen_windows_s)
    if (windows != seen).any():
        cut, dead_s = np.flatnonzero((windows != seen).any(axis=1)), shot.rig.receiver.dead_time_s
        causes = [f"for receiver.dead_time_s = {si(dead_s, 's')} after a drive"] * bool(dead_s)
        causes += ["while the protection marker is high"] * _in_a_window(shot, PROTECT)
        yield (
            f"In {len(cut)} of {len(windows)} windows the receiver is in its dead time: it is blind "
            f"{' and '.join(causes)}. It sees {np.ptp(seen[cut[0]]) / np.ptp(windows[cut[0]]):.0%} of window "
            f"{cut[0] + 1}, and the figures count only what it sees. {_what_fits(shot)}"
        )
    elif _in_a_window(shot, GATE):
        warning = "The gate is still open inside an acquisition window. Shorten gate_lead_s, gate_lag_s or the window."
        yield warning if shot.sequence.compensate_back_action else f"{warning} {_what_fits(shot)}"


def _in_a_window(shot: Shot, marker: int) -> bool:
    both = marker | TRIGGER
    return any((segment.markers & both == both).any() for segment in shot.program.segments)


def _what_fits(shot: Shot) -> str:
    rate, windows_s = shot.program.sample_rate_hz, np.array(shot.windows_s)
    if shot.tau_s is None:
        before, after = (si((margin + ROUNDING_SAMPLES) / rate, "s") for margin in clear_margins(shot.rig, shot.grid))
        return f"A window fits from {after} after a pulse until {before} before the next."
    pulses = [(timed.start_s * rate, timed.stop_s * rate) for timed in shot.pulses]
    longest_s = longest_window(shot.rig, shot.grid, pulses, (windows_s * rate).tolist()) / rate
    tau_s = shot.tau_s + (float(np.ptp(windows_s, axis=1).max()) - longest_s) / 2
    longer = f"This window fits from tau_s = {_ROUNDED_UP * tau_s:.3g} s on"
    if longest_s * rate < 2 * ROUNDING_SAMPLES:
        return f"{longer}; at this tau_s none does."
    return f"{longer}, and at this tau_s up to window_s = {rounded_down(longest_s):g} s."
