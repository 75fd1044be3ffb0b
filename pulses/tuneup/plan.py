"""Which experiment comes next, over what range, and for how long."""

import math
from collections.abc import Sequence

import numpy as np

from pulses import model
from pulses.errors import rounded, si
from pulses.prediction import coherent_s
from pulses.solver import line_density, nominal_purcell_rate
from pulses.spec.goals import EchoGoal
from pulses.tuneup import experiments as make
from pulses.tuneup.experiments import CYCLE_STEPS, Request
from pulses.tuneup.loading import is_loaded, saturating_tip
from pulses.tuneup.memory import Memory
from pulses.tuneup.replay import recovery_s
from pulses.tuneup.state import Ask, Ended
from pulses.tuneup.unknowns import FAR_OFF, FEWER_SPINS, NUTATION, X, along

KINDS_OF_STEP = 7
_CHECK_SHARE = 0.12
"""Of the whole time. It is kept for the last record."""
_RING_DOWN_SIZE, _ECHO_SIZE, _FIRST_ECHO_SIZE = 1000.0, 80.0, 12.0
"""How far above the noise a record should stand. More would not improve the design, and would test the model."""
_LONE_ECHO_SIZE = 400.0
"""The same for echoes that must also show the resonator. Beyond it, the model's own error outweighs the noise."""
_PROBE_SHARES, _ECHO_SHARES = (0.01, 0.02, 0.04), (0.06, 0.15, 0.3)
"""Of the whole time, for each attempt to see the resonator and to see an echo."""
_FEWEST_CODES = 40
"""The gentlest probe still spans so many steps of the DAC."""
_SMALL_TIP = 0.05
"""Radians. Where spins would load the resonator, a probe either saturates them or leaves them alone."""
_LOADING = 0.02
"""The cooperativity from which they do."""
_STRONG = 1.0
"""The cooperativity from which inverted spins radiate by themselves, so that pulses stay under 180°."""
_STRONG_ANGLES, _LOADED_ANGLES = 0.35, 0.2
"""The share of the usual angles that such spins get; and that which spins get that a larger one would make chaotic."""
_GOOD, _ROUGH = 0.014, 0.02
"""A relative error in κ or in the nutation that costs a design nothing; and one that is worth all the time left."""
_ROUGH_T2 = 0.2
"""A relative error in T2 that is worth a second decay, if the range was at fault and not the noise."""
_DECAY_MARKS = (0, 1, 3, 7, 12)
"""A decay's delays are the shortest plus so many steps. Whole steps are quick to simulate. No two differences are
equal, so two points together put no stimulated echo into the window of a third."""
_DECAY_REACH = 0.3
"""The last echo is expected at 1/e, for a T2 that is so many errors longer. A later one would mostly hold noise."""
_CLEAR_STEP, _LONGEST_TAU_S = 1.5, 0.4
"""With steps of 1.5 shortest delays, no single point puts one there either. A shot must stay under a second."""
_PULSE_REACH = 8.0
"""A design reaches spins within about 8 over the length of an ordinary pulse, in rad/s."""
_STRONGER = 2.5
"""The factor on the angles in a second search, in case a wide resonator and a weak drive made them small."""
_WIDE_LINE = 100.0
"""In κ, from tail to tail. A search over a few linewidths would find nothing new on so wide a line."""
_SIGNIFICANT = 6.0
"""How far above the noise an echo must stand to count as found, after a search over many rigs."""


def next_ask(memory: Memory, done: Sequence[str], left_s: float, total_s: float) -> Ask | None:
    """The next measurement, or None if it is time to design. Raises `Ended` where there is no way on.

    Args:
        memory: What is known.
        done: The names of the steps so far.
        left_s: The spectrometer time that is left.
        total_s: All that was allowed.
    """
    probes, looks = done.count("resonator"), done.count("echo") + done.count("search")
    spare_s = left_s - _kept_s(memory, total_s)
    if not looks and (ask := _resonator(memory, probes, total_s)):
        return ask
    if not memory.has_echo:
        return _first_echo(memory, done, left_s, total_s)
    rough = memory.doubt(NUTATION) > _GOOD
    decays = bool(memory.unknowns.base.spins.t2_s) or memory.x[X.T2] < -memory.doubt(along(T2=2))
    for name, count, wanted, share in (
        ("nutation", 0, True, 0.3),
        ("nutation", 1, rough, 0.3),
        ("decay", 0, True, 0.2),
        ("decay", 1, decays and memory.doubt(along(T2=1)) > _ROUGH_T2 and left_s > 0.7 * total_s, 0.2),
        ("line", 0, not is_loaded(memory), 0.25),
        ("recovery", 0, True, 0.7 if _is_hurried(memory) else 0.3),
        ("nutation", 2, memory.doubt(NUTATION) > _ROUGH, 0.95),
    ):
        if wanted and done.count(name) == count and (ask := _STEPS[name](memory, share * spare_s)):
            return ask
    return None


def _kept_s(memory: Memory, total_s: float) -> float:
    """The time that is kept for the last record. Raises `Ended` if the goal's rate leaves too little for the rest."""
    rate_hz = None if memory.goal is None else EchoGoal.model_validate(memory.goal).repetition_rate_hz
    pass_s = 1.01 * CYCLE_STEPS / (rate_hz or math.inf)
    if pass_s > total_s / 2:
        needed_s = rounded(2.2 * pass_s, 2)
        message = (
            f"One check at the goal's repetition rate takes {si(rounded(pass_s, 2), 's')}. Allow "
            f"{si(needed_s, 's')} as spectrometer_time_s, or raise the goal's repetition_rate_hz."
        )
        raise Ended("out_of_time", message, needed_s)
    return max(_CHECK_SHARE * total_s, pass_s)


def _ask(
    name: str, why: str, memory: Memory, request: Request, size: float, time_s: float, period_s: float
) -> Ask | None:
    """The request with enough averages for a signal of that size, within the time. None if one pass takes longer."""
    shots = CYCLE_STEPS * len(memory.points(request))
    request = make.with_period(memory, request, min(period_s, 0.99 * time_s / shots))
    pass_s = shots / request["sequence"]["repetition_rate_hz"]
    if pass_s > time_s:
        return None
    wanted = (size / max(make.expected_size(memory, request), 1e-30)) ** 2
    ample = max(1, math.ceil(min(wanted, 1e12)))
    averages = min(ample, math.floor(time_s / pass_s))
    return Ask(
        name=name,
        request=request,
        averages=averages,
        why=why,
        spectrometer_time_s=averages * pass_s,
        ample_averages=ample if ample > averages else None,
    )


def _echo_size(memory: Memory) -> float:
    return _ECHO_SIZE if memory.has_ring_down else _LONE_ECHO_SIZE


def _too_short(memory: Memory, request: Request, share: float, total_s: float) -> Ended:
    rate_hz = make.with_period(memory, request, 0.0)["sequence"]["repetition_rate_hz"]
    needed_s = rounded(1.2 * CYCLE_STEPS * len(memory.points(request)) / rate_hz / share, 2)
    message = (
        f"The {si(total_s, 's')} of spectrometer_time_s cannot hold even one shot of each step, since shots may come "
        f"at {si(rate_hz, 'Hz')} at most. Allow {si(needed_s, 's')} at the very least."
    )
    return Ended("out_of_time", message, needed_s)


def _resonator(memory: Memory, attempt: int, total_s: float) -> Ask | None:
    rig, blind = memory.best, memory.best.goes_blind
    precise = max(memory.doubt(along(KAPPA=1)), memory.doubt(along(DETUNING=1))) < _GOOD
    if memory.has_resonator and (precise or attempt == len(_PROBE_SHARES) or (attempt > 1 and not blind)):
        return None
    if not memory.has_resonator and blind and attempt:  # the first pulse was strong already, so echoes must show it
        return None
    if not memory.has_resonator and attempt == len(_PROBE_SHARES):
        raise Ended(
            "no_resonator",
            f"No ring-down was seen after {attempt} pulses of rising power. Check that the resonator lies within "
            f"{si(2 * FAR_OFF * rig.resonator.kappa / math.tau, 'Hz')} of the carrier, that its Q is about as stated, "
            "that the AWG was started, and the cables. If the receiver is blind after a pulse, state "
            "receiver.dead_time_s.",
        )
    duration_s, time_s = make.probe_s(memory), _PROBE_SHARES[attempt] * total_s
    gentlest = _FEWEST_CODES * (memory.grid.volts_per_code if memory.grid.max_code else 1e-4 * rig.awg.max_volts)
    request = make.with_period(memory, make.probe(memory, gentlest), 0.0)
    period_s = 1 / request["sequence"]["repetition_rate_hz"]
    size = _RING_DOWN_SIZE * (1 if memory.has_resonator else 5.0**attempt) * (100 if blind and not attempt else 1)
    passes = max(time_s / period_s / CYCLE_STEPS, 1.0)
    volts = gentlest * max(1.0, size / max(make.expected_size(memory, request), 1e-30) / math.sqrt(passes))
    why = "A short, weak pulse makes the resonator ring, which shows its linewidth and its frequency."
    if FEWER_SPINS * FAR_OFF * memory.cooperativity > _LOADING:
        tip = saturating_tip(memory, period_s)
        volts = max(volts, make.volts_for(memory, tip or _SMALL_TIP, duration_s))
        why += " It also shows the spins, which load the resonator." * is_loaded(memory)
        why += " It repeats fast enough to saturate the spins, which would load the resonator." * bool(tip)
    if attempt:
        why = "The ring-down is measured again, with the pulse on the resonator and enough averages."
        if is_loaded(memory) and saturating_tip(memory, period_s):
            why = "A stronger pulse saturates the spins, which leaves the ring-down of the resonator alone."
        why = why if memory.has_resonator else "No ring-down was seen, so the pulse is stronger or repeats more often."
    if ask := _ask("resonator", why, memory, make.probe(memory, volts), size, time_s, 0.0):
        return None if blind and not memory.has_resonator and _is_hidden(memory, ask) else ask
    raise _too_short(memory, request, _PROBE_SHARES[0], total_s)


def _is_hidden(memory: Memory, ask: Ask) -> bool:
    """Whether even the longest ring-down that may be true is lost in the noise once the receiver sees again."""
    slowest = memory.changed(x=(memory.x + along(KAPPA=-math.log(FAR_OFF), DRIVE=math.log(FAR_OFF))).tolist())
    return not is_found(make.expected_size(slowest, ask.request) * math.sqrt(ask.averages))


def _first_echo(memory: Memory, done: Sequence[str], left_s: float, total_s: float) -> Ask:
    attempt, rig = done.count("echo") + done.count("search"), memory.best
    # Spins that load the resonator are known to be there, so a missing echo means that the pulses are too weak.
    hahn = make.echoes(memory, _angles(memory, _STRONGER ** (attempt / 2) if is_loaded(memory) else 0.9))
    period_s = make.usual_period_s(memory)
    timed = make.with_period(memory, hahn, min(period_s, _ECHO_SHARES[0] * total_s / CYCLE_STEPS))
    per_root_s = make.expected_size(memory, timed) * math.sqrt(timed["sequence"]["repetition_rate_hz"] / CYCLE_STEPS)
    needed_s = (2 * _SIGNIFICANT / max(per_root_s, 1e-30)) ** 2 / _ECHO_SHARES[-1]
    if attempt == len(_ECHO_SHARES):
        raise _no_echo(memory, needed_s, total_s)
    time_s = min(_ECHO_SHARES[attempt] * total_s, left_s)
    size = _FIRST_ECHO_SIZE * FEWER_SPINS * 2**attempt
    faint = needed_s * FEWER_SPINS**2 > total_s  # noise is then the likelier cause
    wide = np.ptp(line_density(rig.spins)[0]) > _WIDE_LINE * rig.resonator.kappa
    if memory.has_resonator and (
        not attempt or is_loaded(memory) or (faint and (attempt == 1 or wide or needed_s > total_s))
    ):
        name, request = "echo", hahn
        why = "No echo was seen, so it is averaged for longer." if attempt else (
            "A first echo shows that the spins are there, and how much averaging the later steps need."
        )  # fmt: skip
    else:
        width_hz = rig.resonator.kappa / math.tau
        reach = FAR_OFF * (1 if not memory.has_resonator and attempt < 2 else 2)
        offsets = rig.resonator.detuning_hz + width_hz * np.linspace(-reach, reach, 9)
        angles = _angles(memory, _STRONGER if attempt == 1 and not memory.has_resonator else 0.9)
        request = make.echoes(memory, angles, "offset_hz", offsets.tolist())
        name, why = "search", "No echo was seen at the expected frequency, so others are tried."
        if not memory.has_resonator:
            why = "The receiver is blind while the resonator rings, so echoes at several frequencies must show it."
    if ask := _ask(name, why, memory, request, size, time_s, period_s):
        return ask
    raise _too_short(memory, request, _ECHO_SHARES[attempt], total_s)


def _no_echo(memory: Memory, needed_s: float, total_s: float) -> Ended:
    causes = (
        "the magnetic field, that the sample is in the resonator, and that spins.t2_s, spins.t1_s and the drive's "
        "scale are roughly right"
    )
    if needed_s > total_s:
        message = (
            f"No echo was seen, and the stated rig's would be too faint for {si(total_s, 's')}. Allow "
            f"{si(rounded(10 * needed_s, 2), 's')} as spectrometer_time_s, and check {causes}."
        )
        return Ended("out_of_time", message, rounded(10 * needed_s, 2))
    found = (
        "The resonator was found, but no echo" if memory.has_resonator else "Neither a ring-down nor an echo was seen"
    )
    message = (
        f"{found}, though one that is {math.sqrt(total_s / needed_s):.2g} times weaker than the stated rig's would "
        f"have shown. Check {'' if memory.has_resonator else 'the frequency of the resonator, '}{causes}."
    )
    if (longer_s := rounded(needed_s * (2 * FEWER_SPINS) ** 2, 2)) > total_s:
        more = f" With a tenth of the stated spins, it would take {si(longer_s, 's')} as spectrometer_time_s."
        return Ended("no_echo", message + more, longer_s)
    return Ended("no_echo", message)


def is_found(size: float) -> bool:
    """Whether a signal that stands so far above the noise is more than the best of many guesses at noise."""
    return size > _SIGNIFICANT


def _gentleness(memory: Memory) -> float:
    """The factor on the usual angles. It is 1 unless the spins act back strongly even at the measurements' rate."""
    if is_loaded(memory):  # they weaken a small pulse by 1 + C
        unsure = 1 if memory.doubt(NUTATION) < make.KNOWN_DRIVE else FAR_OFF
        return _LOADED_ANGLES / unsure * (1 + memory.cooperativity)
    rig = memory.best
    period_s = max(make.usual_period_s(memory), coherent_s(rig))
    acting = memory.cooperativity * -math.expm1(-period_s / recovery_s(rig, make.brightest_hz(rig)))
    return _STRONG_ANGLES if acting > _STRONG else 1.0


def _angles(memory: Memory, share: float = 1.0) -> tuple[float, float]:
    gentle = _gentleness(memory)
    return (90 if gentle == 1 else 120) * gentle * share, 180 * gentle * share


def _nutation(memory: Memory, time_s: float) -> Ask | None:
    if is_loaded(memory):  # a weak echo grows as the cube of the drive, and the probe's response in proportion
        why = "Beside the response to the weak pulse, the size of this echo fixes the drive."
        request = make.echoes(memory, _angles(memory))
        return _ask("nutation", why, memory, request, _echo_size(memory), time_s, make.usual_period_s(memory))
    doubt = memory.doubt(NUTATION)
    if doubt > make.KNOWN_DRIVE / 2:
        wider = math.exp(min(1.5 * doubt, 0.35))
        angles = np.geomspace(90 / wider, 230 * wider, 6)
    else:
        angles = np.array([90.0, 125.0, 160.0, 185.0, 210.0, 250.0])
    angles *= _gentleness(memory)
    why = (
        "Both pulses grow together. The echo changes its sign where they turn the spins by 180°, which fixes the drive."
    )
    request = make.echoes(memory, (angles[-1], angles[-1]), "angle_deg", angles.tolist())
    return _ask("nutation", why, memory, request, _echo_size(memory), time_s, make.usual_period_s(memory))


def _decay(memory: Memory, time_s: float) -> Ask | None:
    rig, doubt = memory.best, min(memory.doubt(along(T2=1)), 1.0)
    t2_s = 1 / float(model.dephasing_rate(model.rate_of(rig.spins.t2_s), nominal_purcell_rate(rig)))
    period_s = make.usual_period_s(memory)

    def taus(shortest_s: float) -> list[float]:
        wanted_s = min(t2_s / 2 * math.exp(_DECAY_REACH * doubt), max(period_s, t2_s) / 5, _LONGEST_TAU_S)
        longest_s = max(wanted_s, 2 * shortest_s)
        step_s, marks = (longest_s - shortest_s) / _DECAY_MARKS[-1], list(_DECAY_MARKS)
        if _is_hurried(memory) or is_loaded(memory):  # earlier points then show, and each one costs the model a run
            step_s = max(step_s, _CLEAR_STEP * shortest_s)
            marks[3:] = [mark for mark in marks[3:] if shortest_s + mark * step_s < 1.01 * longest_s][-1:]
        return [shortest_s + mark * rounded(step_s, 2) for mark in marks]

    request = make.echoes(memory, _angles(memory), "tau_s", taus)
    why = "The echo falls as the delay grows, which gives T2."
    return _ask("decay", why, memory, request, _echo_size(memory), time_s, period_s)


def _line(memory: Memory, time_s: float) -> Ask | None:
    rig = memory.best
    reach = rig.resonator.kappa
    if memory.doubt(along(KAPPA=1)) < _GOOD:  # pulses that the drive makes slow will never reach so far
        reach = min(reach, _PULSE_REACH / make.echoes(memory, _angles(memory))["sequence"]["excite"]["duration_s"])
    offsets = make.brightest_hz(rig) + reach / math.tau * np.array([-0.9, -0.3, 0.3, 0.9])
    request = make.echoes(memory, _angles(memory), "offset_hz", offsets.tolist())
    why = "Echoes at several frequencies show the part of the line that the resonator can reach."
    return _ask("line", why, memory, request, _echo_size(memory), time_s, make.usual_period_s(memory))


def _is_hurried(memory: Memory) -> bool:
    """Whether the echoes so far came much faster than the spins recover."""
    period_s: float = 1 / memory.taken[-1].ask.request["sequence"]["repetition_rate_hz"]
    return period_s < 0.6 * recovery_s(memory.best, make.brightest_hz(memory.best))


def _recovery(memory: Memory, time_s: float) -> Ask | None:
    request, t1_s = make.echoes(memory, _angles(memory)), recovery_s(memory.best, make.brightest_hz(memory.best))
    usual_s = make.usual_period_s(memory)
    can_hurry = make.with_period(memory, request, 0.0)["sequence"]["repetition_rate_hz"] * usual_s > 2.5
    slower = _is_hurried(memory) or not can_hurry or is_loaded(memory)
    period_s = usual_s / 4 if not slower else t1_s * (1.5 if _is_hurried(memory) else 4)
    why = f"The same echo at a {'lower' if slower else 'higher'} repetition rate shows how fast the spins recover."
    return _ask("recovery", why, memory, request, _echo_size(memory), time_s, period_s)


_STEPS = {"nutation": _nutation, "decay": _decay, "line": _line, "recovery": _recovery}
