"""Warnings: things about a shot that are allowed, but that a physicist would want to know."""

import math
from collections.abc import Iterator

import numpy as np

from pulses import model
from pulses.compiler import duration_of, sample_pulse
from pulses.compiler.back_action import compensated_intervals
from pulses.compiler.shapes import fewest_samples
from pulses.compiler.shot import Shot, timing_warnings
from pulses.errors import si
from pulses.prediction.blindness import window_warnings
from pulses.prediction.echoes import Echo, read_echoes
from pulses.prediction.snr import snr_of
from pulses.solver import Solution, carried_over, node_at, nominal_purcell_rate
from pulses.spec.pulse import DrivePulse, IdealPulse, Stretchable
from pulses.spec.rig import Rig

_RING_DOWN_SHARE = 0.05
"""Of the echo's amplitude, or of the noise where the echo is under it."""
_BACK_ACTION_SHARE = 0.15
"""Of the drive's own rotation, or of a radian if that is less."""
_FEWEST_CODES = 20
"""A drive that is fewer DAC steps high is rounded by more than a few per cent."""
_TRACE_ERROR = 0.005
"""Of an echo: the accuracy that a prediction has without a warning."""
_CARRY_OVER_SHARE = 0.01
"""Of the shot's strongest field."""
_COHERENCE_SHARE = 0.1
"""Coherence must outlast two periods to rephase, so this much changes an echo by about 1 %."""
_PHOTON_SLACK = 1.01
"""A pulse that is fitted to the limit on photons exceeds it a little through the spins, which is no news."""
_DECAYED = 20
"""In T2. By then a signal has fallen by a factor of 5e8, which no averaging recovers."""
_MOST_PULSES = 100
"""Distinct pulses that are looked at, since each must be sampled again."""


def cautions(shot: Shot, solution: Solution, cycled: Solution, echoes: tuple[Echo, ...]) -> tuple[str, ...]:
    """Every warning that the shot earns, each once.

    Args:
        shot: What was played.
        solution: Of the phase cycle's first step.
        cycled: The receiver's sum over the cycle.
        echoes: As read from `cycled`.
    """
    found = [
        *_ring_down(shot, cycled, echoes),
        *_back_action(shot, solution),
        *_carry_over(shot, solution),
        *_repetition(shot, solution),
        *_photons(shot, solution),
        *waveform_cautions(shot),
    ]
    if solution.trace_error > _TRACE_ERROR:
        found.append(
            "The solver did not resolve every coupling and offset. The SNR has converged, but the trace "
            f"may be off by {solution.trace_error:.1%} of an echo, mostly in its empty quadrature."
        )
    if solution.unsettled:
        found.append(
            f"Back-action makes this shot unstable: the echo still moved by {solution.unsettled:.1%} when the solver's "
            "shortest steps were halved. A measurement will be as sensitive to the rig's numbers."
        )
    if solution.neglected:
        found.append(
            f"The pathways solver was forced beyond its range: the echo may be off by {solution.neglected:.1%} or "
            "more, since it takes back-action and the Kerr shift to be weak. Set solver to auto or stepping."
        )
    return tuple(dict.fromkeys(found))


def waveform_cautions(shot: Shot) -> tuple[str, ...]:
    """The warnings on the shot's pulses and timing, each once. They need no solver."""
    return tuple(dict.fromkeys([*_coarse_pulses(shot), *_timing(shot)]))


def coherent_s(rig: Rig) -> float:
    """How long the spins must rest between shots for the steady state to hold, which drops their transverse part."""
    rate = model.dephasing_rate(model.rate_of(rig.spins.t2_s), nominal_purcell_rate(rig))
    return -math.log(_COHERENCE_SHARE) / float(rate)


def tolerated_ring_down(echo_snr: float) -> float:
    """The SNR that ring-down may have in a window, beside an echo with that SNR."""
    return _RING_DOWN_SHARE * max(echo_snr, 1)


def _ring_down(shot: Shot, solution: Solution, echoes: tuple[Echo, ...]) -> Iterator[str]:
    times, power = solution.times_s, np.abs(solution.empty) ** 2
    pieces = np.append((power[1:] + power[:-1]) / 2 * solution.steps_s[:-1], 0)
    edges = node_at(times, np.array(shot.seen_windows_s).ravel())
    energies = np.add.reduceat(pieces, edges)[::2] * (edges[1::2] > edges[::2])
    sizes = [snr_of(shot.rig, energy, energy) for energy in energies]
    reached = [k for k, size in enumerate(sizes) if size > tolerated_ring_down(echoes[k].snr)]
    if not reached:
        return
    first, where = reached[0], f"Ring-down reaches into {len(reached)} of {len(echoes)} windows"
    if shot.sequence.compensate_back_action:
        whole = solution.whole()
        yield (
            f"{where}. The echo is reckoned against the same drive in an empty resonator, where the compensation "
            f"rings down too, so the figures are not what a measurement holds: the whole field in window {first + 1} "
            f"has an SNR of {read_echoes(shot.rig, whole, shot.windows_s[first : first + 1])[0][0].snr:.3g}, beside "
            f"the echo's {echoes[first].snr:.3g}. Open the window later after the compensation ends."
        )
    else:
        yield (
            f"{where}: in window {first + 1} it has an SNR of {sizes[first]:.3g} beside the echo's "
            f"{echoes[first].snr:.3g}. It is not counted as signal, but a measurement holds it. Shorten the window, "
            "lengthen the delay, or use a shape that empties the resonator."
        )


def _carry_over(shot: Shot, solution: Solution) -> Iterator[str]:
    left = carried_over(shot.rig.resonator, solution.empty[-1], shot.duration_s, shot.sequence.repetition_rate_hz)
    if left > _CARRY_OVER_SHARE * np.abs(solution.empty).max():
        yield (
            f"At this repetition rate up to {model.photons(left):.3g} photons are left from earlier shots, while the "
            "prediction starts from an empty resonator. Lower repetition_rate_hz."
        )


def _repetition(shot: Shot, solution: Solution) -> Iterator[str]:
    sequence, spins = shot.sequence, shot.rig.spins
    if solution.unsteady:
        yield (
            f"The steady state did not settle: the echo may still be off by {solution.unsteady:.1%} or more. "
            "Strong back-action, or shots far faster than the spins recover, make it that sensitive, and a measured "
            "echo may differ from shot to shot. Lower repetition_rate_hz."
        )
    idle_s = max(0.0, 1 / sequence.repetition_rate_hz - (shot.duration_s - shot.pulses[0].start_s))
    if sequence.initial_state == "steady" and idle_s < (least_s := coherent_s(shot.rig)):
        left = _COHERENCE_SHARE ** (idle_s / least_s)
        yield (
            f"T2 is not short against the repetition period: {left:.0%} of the spins' coherence lasts from the end of "
            "one shot to the next. The steady state leaves it out, so a measurement can hold further echoes. "
            + ("Lower repetition_rate_hz." if spins.t2_s else "State spins.t2_s, or lower repetition_rate_hz.")
        )


def _back_action(shot: Shot, solution: Solution) -> Iterator[str]:
    """Judged by how far the spins' own field turns a spin where compensation would have cancelled it."""
    rate, times = shot.program.sample_rate_hz, solution.times_s
    coupling, steps = math.tau * shot.rig.spins.coupling_hz, solution.steps_s
    windows = [(round(start * rate), round(stop * rate)) for start, stop in shot.windows_s]
    intervals = compensated_intervals(
        round(shot.pulses[0].start_s * rate), round(shot.pulses[-1].stop_s * rate), windows
    )
    if shot.sequence.compensate_back_action:
        # Where the drive cancels the spins, the empty resonator's field is the opposite of the echo field.
        needed = np.abs(solution.echo).max() * abs(shot.rig.resonator.decay) / shot.rig.drive_per_volt
        if shot.grid.max_code and (codes := needed / shot.grid.volts_per_code) < _FEWEST_CODES:
            yield (
                f"The drive that compensates back-action is only about {codes:.2g} DAC steps high, so quantisation "
                "spoils it; the prediction includes that. Longer pulses with a lower max_volts leave it more steps."
            )
        return
    if not intervals:
        return
    swept = np.concatenate([[0], np.cumsum(coupling * solution.echo * steps)])
    stretches = node_at(times, np.array(intervals).ravel() / rate).reshape(-1, 2)
    turned = max(float(np.abs(swept[first : last + 1] - swept[first]).max()) for first, last in stretches)
    ideal = sum(math.radians(p.pulse.angle_deg or 0) for p in shot.pulses if isinstance(p.pulse, IdealPulse))
    driven = ideal + coupling * float(np.abs(solution.empty) @ steps)
    if turned > _BACK_ACTION_SHARE * min(1.0, driven):
        yield (
            f"Back-action matters and is not compensated: the spins' own field turns them by "
            f"{math.degrees(turned):.3g}° between pulses. The prediction includes it; try compensate_back_action."
        )


def _photons(shot: Shot, solution: Solution) -> Iterator[str]:
    limit = shot.rig.resonator.max_photons
    if limit and (photons := model.photons(solution.empty + solution.echo).max()) > _PHOTON_SLACK * limit:
        yield f"With the spins' own field the resonator holds {photons:.4g} photons, over max_photons = {limit:g}."


def _coarse_pulses(shot: Shot) -> Iterator[str]:
    rate, distinct = shot.program.sample_rate_hz, {id(timed.pulse): timed.pulse for timed in shot.pulses}
    for pulse in list(distinct.values())[:_MOST_PULSES]:
        if isinstance(pulse, IdealPulse):
            yield "Ideal pulses are not in the waveform, so this shot is for prediction only and cannot be uploaded."
            continue
        volts = sample_pulse(shot.compiled_for or shot.rig, pulse, rate)
        name = f"The {si(duration_of(pulse), 's')} {pulse.shape} pulse"
        codes = np.abs(volts).max() / shot.grid.volts_per_code
        if shot.grid.max_code and 0 < codes < _FEWEST_CODES:
            yield (
                f"{name} is only {codes:.2g} DAC steps high, so quantisation distorts it; the prediction includes "
                "that. Lower max_volts, which sets the DAC's range, or attenuate the line."
            )
        if isinstance(pulse, DrivePulse) and len(pulse.i_volts) > len(volts):
            yield f"{name} has {len(pulse.i_volts)} values for {len(volts)} samples, so they are averaged."
        if isinstance(pulse, Stretchable) and duration_of(pulse) * rate < fewest_samples(pulse) - 1e-6:
            yield f"{name} has too few samples to keep its shape; it needs {fewest_samples(pulse)}."


def _timing(shot: Shot) -> Iterator[str]:
    sequence = shot.sequence
    if shot.duration_s * sequence.repetition_rate_hz > 1:
        yield (
            f"The shot lasts {si(shot.duration_s, 's')}, longer than its repetition period of "
            f"{si(1 / sequence.repetition_rate_hz, 's')}, so it cannot repeat that fast and the predicted "
            f"polarisation does not hold. Keep repetition_rate_hz under {1 / shot.duration_s:.4g}."
        )
    opens_s = min((start for start, _ in shot.windows_s), default=0.0)
    t2_s = max(shot.rig.spins.t2_s or math.inf, shot.rig.spins.t2_train_s or 0)
    free_s = opens_s - max((timed.stop_s for timed in shot.pulses if timed.stop_s <= opens_s), default=opens_s)
    if free_s > _DECAYED * t2_s:
        yield (
            f"The first window opens {si(free_s, 's')} after its pulse, and T2 is {si(t2_s, 's')}, so with relaxation "
            "no echo is left. Check the units of the delays and of spins.t2_s."
        )
    yield from timing_warnings(shot)
    yield from window_warnings(shot)
