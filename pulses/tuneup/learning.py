"""What one more record says about the rig. A fit finds only the nearest optimum, so each step first looks widely."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from pulses.arrays import Floats
from pulses.progress import Progress
from pulses.solver import line_density
from pulses.tuneup.experiments import KNOWN_DRIVE
from pulses.tuneup.fit import Estimate, Joint, Observed
from pulses.tuneup.loading import is_loaded
from pulses.tuneup.memory import Memory, Taken
from pulses.tuneup.plan import is_found
from pulses.tuneup.records import MISSING
from pulses.tuneup.ring_down import OTHER_COUNTS, first_starts
from pulses.tuneup.state import BadRecord
from pulses.tuneup.unknowns import NUTATION, STRONGER_COUPLING, X, along

_STRONGER_DRIVE = along(DRIVE=1, GAIN=-1, COUNT=1)
"""A move along this changes the angles, and leaves the sizes of ring-down and echo alone."""
_DRIVES = np.linspace(-0.9, 0.9, 13)
"""Steps in the logarithm of the drive that span what may be true."""
_SPINS = (X.COUPLING, X.COUNT, X.T1, X.T2, X.CENTRE, X.WIDTH, X.SPREAD)
_UNSEEN = {
    "echo": (X.COUPLING, X.T1, X.WIDTH, X.CENTRE, X.SPREAD),
    "search": (X.COUPLING, X.T1, X.T2, X.WIDTH, X.SPREAD),
    "nutation": (X.COUPLING,),
}
"""What an early step shows too faintly to be fitted. Left free, it would lead the fit into a wrong valley."""
_STARTS, _POOR = 3, 0.05
"""While a fit misses a record by over 5 %, further starts are tried, up to three in all."""
_FOREIGN = 0.6
"""A record of which the best rig misses so much belongs to another experiment."""
_REACH = 3.0
"""In κ: how far from the resonator the echoes show the line."""
_MOVED = 0.15
"""A change of κ's logarithm, or of the detuning in linewidths, after which the models are laid out anew."""


def learnt(memory: Memory, taken: Taken, progress: Progress) -> Memory:
    """The memory after this record. Raises `BadRecord` if no rig that fits the earlier ones could have given it."""
    if taken.ask.name == "resonator":
        return _from_ring_down(memory, taken, progress)
    before, memory = memory, memory.changed(taken=(*memory.taken, taken))
    joint = Joint(memory, progress)
    newest = joint.records[-1]
    expected = newest.size_on(memory.best)
    known = before.has_echo and before.doubt(NUTATION) < KNOWN_DRIVE
    if before.has_echo and expected > MISSING * (1 if known else 3) and not _holds_signal(newest, expected):
        raise BadRecord(
            f"the record holds only noise, though the echo should stand {expected:.0f} times above that. Check that "
            "this experiment was uploaded and started, and that neither the field nor the resonator has drifted"
        )
    delays = np.linspace(-2.5, 2.5, 21) * memory.doubt(along(DELAY=1)) if not memory.has_resonator else (0.0,)
    starts = [x for _, x in joint.ranked(_candidates(memory, taken, joint), list(delays), sized=is_loaded(memory))]
    if not before.has_echo and not is_found(joint.echo_size(starts[0])):
        return memory.changed(taken=memory.taken if memory.has_resonator else before.taken)
    memory = _fitted(memory, joint, starts, progress, _held(memory) + _UNSEEN.get(taken.ask.name, ()))
    memory = memory.changed(has_echo=True, has_resonator=True)
    if before.has_echo and memory.taken[-1].misfit > _FOREIGN and before.misfit < _POOR:
        raise BadRecord(
            f"no rig that fits the earlier records gives this one: {memory.taken[-1].misfit:.0%} of it stays "
            "unexplained. Check that it belongs to this experiment, with its points in order and the phase cycle "
            "summed with its weights. If it does, the rig lacks something, such as the line's shape or the "
            "amplifier's compression; state that, and begin a new tune-up"
        )
    return memory


def _held(memory: Memory) -> tuple[X, ...]:
    """The place and width of a line that is flat as far as pulses reach. Left free, its edges would chase the noise."""
    resonator = memory.best.resonator
    near = math.tau * resonator.detuning_hz + resonator.kappa * np.linspace(-_REACH, _REACH, 9)
    density = np.interp(near, *line_density(memory.best.spins), left=0, right=0)
    doubted = memory.cooperativity > 1 or any(
        one.misfit > _POOR / 2 or one.ask.name == "search" for one in memory.taken
    )
    return (X.CENTRE, X.WIDTH) if np.ptp(density) < 1e-3 * density.max() and not doubted else ()


def _holds_signal(one: Observed, expected: float) -> bool:
    """Whether a record has more power than its noise, or is too faint to tell."""
    chance = 4 * math.sqrt(4 * one.data.size) + 0.3 * one.data.size
    return one.size**2 > min(chance, expected**2 / 25) or expected**2 < 3 * chance


def _candidates(memory: Memory, taken: Taken, joint: Joint) -> Iterator[Floats]:
    """Rigs that span what this step may find."""
    x, name, unknowns = np.array(memory.x), taken.ask.name, memory.unknowns
    drives = _DRIVES - NUTATION @ x
    if not memory.has_resonator:
        x[X.GAIN] = memory.stated_x[X.GAIN]
        offsets_hz = np.array(taken.ask.request["scan"]["values"])
        power = np.maximum(
            np.linalg.norm(taken.values / joint.records[-1].sigma, axis=1) ** 2 - 2 * len(taken.real[0]), 0
        )
        loudest = unknowns.place_of(X.DETUNING, float(np.average(offsets_hz, weights=power**2 + 1e-9)))
        x[X.DETUNING] = 0.0
        for kappa, shift, drive in product((-0.55, 0, 0.55), (-0.25, 0, 0.25), (-0.55, 0, 0.55)):
            yield x + along(KAPPA=kappa, DETUNING=loudest + shift, DRIVE=drive)
        return
    yield x
    if memory.doubt(NUTATION) > KNOWN_DRIVE / 2 or (name == "nutation" and len(taken.real) > 4):
        yield from (x + drive * _STRONGER_DRIVE for drive in (drives if name == "nutation" else drives[2:-1:2]))
    if name == "decay":
        yield from (x + along(T2=step * min(memory.doubt(along(T2=1)), 3)) for step in (-2, -1, 1))
    if name in ("decay", "recovery"):
        yield from (x + step * memory.doubt(along(COUPLING=1)) * STRONGER_COUPLING for step in (-1.5, 1.5))
    if name == "search":
        centre = unknowns.place_of(X.CENTRE, memory.best.resonator.detuning_hz) - x[X.CENTRE]
        reach = 4 + unknowns.values(x)[X.WIDTH] / 2 / unknowns.slopes(x)[X.CENTRE]
        yield from (x + along(CENTRE=centre + shift) for shift in np.linspace(-reach, reach, 17))


def _fitted(memory: Memory, joint: Joint, starts: list[Floats], progress: Progress, held: tuple[X, ...] = ()) -> Memory:
    """The memory with the best fit from the first of these starts, or from the next ones if that is poor."""
    found: list[tuple[Estimate, list[float]]] = []
    for start in starts[:_STARTS]:
        estimate = joint.refined(start, held)
        found.append((estimate, _misfits(memory, joint, estimate.x)))
        if all(new <= max(_POOR, 1.5 * one.misfit) for new, one in zip(found[-1][1], memory.taken, strict=True)):
            break
    estimate, misfits = min(found, key=lambda one: one[0].chi2)
    moved = np.abs(estimate.x - memory.x)[[X.KAPPA, X.DETUNING]].max() > _MOVED
    after = memory.changed(x=estimate.x.tolist(), covariance=estimate.covariance.tolist())
    if (
        moved
        or after.cooperativity > max(2 * memory.cooperativity, 0.1)
        or abs(NUTATION @ (estimate.x - memory.x)) > 0.4
    ):
        joint = Joint(after, progress)
        estimate = joint.refined(estimate.x, held)
        misfits = _misfits(memory, joint, estimate.x)
    taken = tuple(one.model_copy(update={"misfit": m}) for one, m in zip(memory.taken, misfits, strict=True))
    return memory.changed(x=estimate.x.tolist(), covariance=estimate.covariance.tolist(), taken=taken)


def _misfits(memory: Memory, joint: Joint, x: Floats) -> list[float]:
    rig = memory.unknowns.rig_at(x)
    return [one.misfit(one.fitted(rig)) for one in joint.records]


def refitted(memory: Memory, progress: Progress) -> Memory:
    """The fit once more, with each record weighted by how well the model explains it."""
    return _fitted(memory, Joint(memory, progress), [np.array(memory.x)], progress)


def _from_ring_down(memory: Memory, taken: Taken, progress: Progress) -> Memory:
    before, memory = memory, memory.changed(taken=(*memory.taken, taken))
    starts = [np.array(memory.x)]
    if not before.has_resonator:
        if not (starts := first_starts(memory, taken)):
            return before
        memory = memory.changed(x=starts[0].tolist())
    elif not _holds_signal(one := Observed(memory, taken), one.size_on(memory.best) / 10):
        raise BadRecord("the record holds only noise, unlike the one before; check that the AWG was started")
    memory = memory.changed(has_resonator=True)
    shown = [X.COUNT] * (is_loaded(before) or memory.cooperativity > 1) + [X.T1, X.CENTRE, X.WIDTH] * is_loaded(memory)
    held = tuple(place for place in _SPINS if place not in shown)
    joint = Joint(memory, progress)
    fitted = _fitted(memory, joint, starts, progress, held)
    if fitted.misfit > _POOR:  # a strong pulse leaves a free induction, whose shape depends on its angle
        steps = product(_DRIVES, sorted(OTHER_COUNTS))
        others = [starts[0] + drive * _STRONGER_DRIVE + along(COUNT=count) for drive, count in steps]
        still_held = tuple(place for place in held if place != X.COUNT)
        again = _fitted(memory, joint, sorted(others, key=joint.chi2), progress, still_held)
        fitted = again if again.misfit < fitted.misfit else fitted
    memory = fitted
    if memory.taken[-1].misfit > _FOREIGN:
        raise BadRecord(
            "the record does not look like the response of a resonator to this pulse. Check that it belongs to this "
            "experiment, that the phase cycle is summed with its weights, and resonator.input_fraction if there are "
            "two ports"
        )
    return memory
