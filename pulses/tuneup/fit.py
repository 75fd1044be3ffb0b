"""Fit one rig and one receiver to all the records so far."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from pulses import model
from pulses.analysis.records.digitiser import filter_response
from pulses.arrays import Complexes, Floats
from pulses.progress import Progress
from pulses.spec.rig import Rig
from pulses.tuneup.memory import Memory, Taken
from pulses.tuneup.replay import Replay, Steady
from pulses.tuneup.unknowns import STRONGER_COUPLING, X, along

_MODEL_ERROR = {True: 4e-3, False: 1.5e-3}
"""Of an echo, and of a ring-down, as a share of the signal. No record counts for more than that allows."""
_STEP = 1e-3
"""For derivatives, in the entries of x."""
_TAILS = 6.0
"""The doubts before any record follow Student's distribution of this order, so that records can overrule them."""
_LONGEST_MOVE, _MOST_ROUNDS, _CHORDS, _CONVERGED = 0.8, 12, 4, 0.3
"""A step moves no entry by more than 0.8 of a unit or of its doubt. Derivatives are taken up to 12 times, and serve up
to 4 steps each. The fit ends when χ² promises to fall by less than 0.3."""
_SAME_SLOPES = 0.05
"""A move up to this size leaves the derivatives good enough for the errors."""
_BY_CHANCE, _NOISE_DEVIATIONS = 1e-5, 3.5
"""A χ² is taken for noise unless it is less likely than this, allowing for so many errors of the noise's level."""
_RECEIVER = (X.FRACTION, X.GAIN, X.DELAY)
"""These do not change the field in the resonator."""
_LIKE_COUNT = along(COUNT=1)
_MOVES = np.eye(len(X))
"""The directions in which derivatives are taken. One entry at a time, their own small errors would seem to show the
coupling where the records cannot."""
_MOVES[X.COUPLING] = STRONGER_COUPLING


def recorded(replay: Replay, rig: Rig, field: Complexes, edges_s: Floats, interval_s: float) -> Complexes:
    """What the receiver makes of `Replay.field`, as means between edges of shape (points, bins + 1), up to a phase."""
    kappa_out, step_s, edges_s = rig.resonator.kappa_out, replay.step_s, edges_s - rig.receiver.delay_s
    reflects = not (replay.is_echo or rig.resonator.has_two_ports or rig.goes_blind)
    filtered = rig.receiver.bandwidth_hz or replay.frame_hz
    output = model.emitted_field(field, kappa_out)
    if reflects and filtered:
        times = replay.starts_s[0] + step_s * np.arange(field.shape[1] + 1)
        turning = np.exp(-2j * np.pi * replay.frame_hz * (times[:-1] - times[0] + step_s / 2))
        drive = np.diff(replay.drive_area(rig, times)) / step_s * turning / np.sinc(replay.frame_hz * step_s)
        output = model.outgoing_field(field, drive, kappa_out, True)
    if filtered:
        frequencies = np.fft.fftfreq(2 * field.shape[1], step_s)
        response = filter_response(rig, frequencies + replay.frame_hz, interval_s) * np.sinc(
            replay.frame_hz * interval_s
        )
        response *= np.exp(np.clip(-((np.pi * interval_s) ** 2) / 3 * frequencies * replay.frame_hz, -0.3, 0.3))
        output = np.fft.ifft(np.fft.fft(output, len(frequencies)) * response)
    totals = np.cumsum(np.pad(output, ((0, 0), (2, 2))), axis=1) * step_s  # entry k + 1 is the integral up to step k
    places = np.clip((edges_s - replay.starts_s[:, None]) / step_s, 0, output.shape[1])
    index, u = places.astype(int), places % 1
    cubic = (-u * (u - 1) * (u - 2) / 6, (u * u - 1) * (u - 2) / 2, -u * (u + 1) * (u - 2) / 2, u * (u * u - 1) / 6)
    areas = sum(weight * np.take_along_axis(totals, index + k, axis=1) for k, weight in enumerate(cubic))
    if reflects and not filtered:  # its steps are too sharp to interpolate
        areas = areas + model.outgoing_field(0j, replay.drive_area(rig, edges_s[0]), kappa_out, True)
    return np.asarray(rig.receiver.gain * np.diff(areas) / np.diff(edges_s), complex)


class Observed:
    """One record beside its model.

    Attributes:
        sigma: The noise of one quadrature of a bin.
        size: The signal's norm in units of that, as the record itself shows it.
    """

    def __init__(self, memory: Memory, taken: Taken) -> None:
        points = memory.points(taken.ask.request)
        self.taken, self.data, self._edges_s = taken, taken.values, taken.edges_s
        self.replay = Replay(points, memory.best, memory.cooperativity)
        noise, self._noise_error = memory.noise_of(taken)
        shots = taken.averages / sum(abs(weight) ** 2 for weight in points[0].weights)
        self.sigma = math.sqrt(noise / shots / taken.bin_s)
        self.size = math.sqrt(max(np.linalg.norm(self.data / self.sigma) ** 2 - 2 * self.data.size, 0))
        self._model_error = max(_MODEL_ERROR[self.replay.is_echo], taken.misfit / 2)
        self.weight = 1 / (self.sigma * math.hypot(1, self._model_error * self.size))
        self.steady: Sequence[Steady] = ()

    def worth(self, longer: float) -> float:
        """The factor on its squared weight in a tune-up that is allowed `longer` times the time."""
        ask, flaw = self.taken.ask, (self._model_error * self.size) ** 2
        more = min(longer, (ask.ample_averages or ask.averages) / ask.averages)
        return (1 + flaw) / (1 / more + flaw)

    def field(self, rig: Rig, *, settle: bool = True) -> Complexes:
        """The field in the resonator. A settled steady state is kept as the start of the next."""
        field, steady = self.replay.field(rig, self.steady, settle=settle)
        self.steady = steady if settle else self.steady
        return field

    def shown(self, rig: Rig, field: Complexes) -> Complexes:
        """That field as the record would hold it, up to a phase."""
        return recorded(self.replay, rig, field, self._edges_s, self.taken.interval_s)

    def phase(self, shown: Complexes) -> complex:
        """The receiver's phase factor that fits best. Each record has its own, since phases drift."""
        return complex(np.exp(1j * np.angle(np.vdot(shown, self.data))))

    def fitted(self, rig: Rig) -> Complexes:
        """The record as this rig gives it."""
        shown = self.shown(rig, self.field(rig))
        return shown * self.phase(shown)

    def size_on(self, rig: Rig) -> float:
        """How far the signal would stand above the noise on this rig."""
        return float(np.linalg.norm(self.fitted(rig))) / self.sigma

    def misfit(self, fitted: Complexes) -> float:
        """The residual that noise does not explain, as a share of the signal or of the fit, whichever is larger."""
        freedom, chi2 = 2 * self.data.size, np.linalg.norm((self.data - fitted) / self.sigma) ** 2
        excess = math.hypot(chdtri(freedom, _BY_CHANCE) - freedom, _NOISE_DEVIATIONS * freedom * self._noise_error)
        if chi2 < freedom + excess:
            return 0.0
        return math.sqrt(chi2 - freedom) / max(self.size, float(np.linalg.norm(fitted)) / self.sigma, 1.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best x, with its covariance and its χ², which includes the doubts before any record."""

    x: Floats
    covariance: Floats
    chi2: float


class Joint:
    """All the records of a memory against x. The models are laid out for the memory's best rig."""

    def __init__(self, memory: Memory, progress: Progress) -> None:
        self.records = [Observed(memory, taken) for taken in memory.taken]
        self._unknowns, self._progress = memory.unknowns, progress
        self._centre = memory.stated_x

    def _rig(self, x: Floats) -> Rig:
        self._progress(0.0)
        return self._unknowns.rig_at(x)

    def _prior(self, x: Floats) -> tuple[Floats, Floats]:
        """Each entry's χ² before any record, and the weight of a normal distribution that pulls as hard."""
        squares = ((x - self._centre) / self._unknowns.doubts) ** 2
        return _TAILS * np.log1p(squares / _TAILS), 1 / (1 + squares / _TAILS) / self._unknowns.doubts**2

    def _residual(self, x: Floats) -> tuple[Floats, float]:
        rig = self._rig(x)
        rest = np.concatenate([(one.weight * (one.data - one.fitted(rig))).ravel() for one in self.records]).view(float)
        return rest, float(rest @ rest + self._prior(x)[0].sum())

    def chi2(self, x: Floats) -> float:
        """Of all the records, with the doubts before any."""
        return self._residual(x)[1]

    def _slopes(self, x: Floats) -> Floats:
        """Of the weighted model, with shape (values, entries), at each record's best phase."""
        places = [place for place in X if place not in self._unknowns.tabled]
        rigs, blocks = {place: self._rig(x + _STEP * _MOVES[place]) for place in places}, []
        for one in self.records:
            field = one.field(rig := self._rig(x), settle=False)
            shown, block = one.shown(rig, field), np.zeros((len(X), one.data.size), complex)
            for place, moved in rigs.items():
                other = field if place in _RECEIVER else one.field(moved, settle=False)
                block[place] = (one.shown(moved, other) - shown).ravel() / _STEP
            block = np.linalg.solve(_MOVES, block)
            turning = 1j * shown.ravel() / (np.linalg.norm(shown) or 1)
            block -= np.outer((block @ turning.conj()).real, turning)
            blocks.append(block * one.weight * one.phase(shown))
        return np.asarray(np.concatenate(blocks, axis=1).view(float).T, float)

    def refined(self, x: Floats, held: Iterable[X] = (), rounds: int = _MOST_ROUNDS) -> Estimate:
        """The nearest best fit from x, by Levenberg-Marquardt. Entries that are `held` keep their values."""
        free = [place for place in X if place not in (*held, *self._unknowns.tabled)]
        scales, damping = np.maximum(self._unknowns.doubts, 1.0), 1.0
        rest, chi2 = self._residual(x)
        for _ in range(rounds):
            slopes, start, promised = self._slopes(x), x, math.inf
            taken = failed = 0
            while taken < _CHORDS and failed < _CHORDS + 2:
                weights = self._prior(x)[1]
                curvature = (slopes.T @ slopes + np.diag(weights))[np.ix_(free, free)]
                downhill = (slopes.T @ rest - weights * (x - self._centre))[free]
                if (promised := float(downhill @ np.linalg.solve(curvature, downhill))) < _CONVERGED:
                    break
                move = np.zeros(len(X))
                move[free] = np.linalg.solve(curvature + damping * np.diag(scales[free] ** -2), downhill)
                move /= max(1.0, np.abs(move / scales).max() / _LONGEST_MOVE)
                trial_rest, trial_chi2 = self._residual(x + move)
                if trial_chi2 < chi2:
                    gained, x, rest, chi2 = chi2 - trial_chi2, x + move, trial_rest, trial_chi2
                    taken, damping = taken + 1, damping / 10
                    if gained < promised / 4:
                        break
                elif taken:
                    break
                else:
                    failed, damping = failed + 1, max(10 * damping, 3 * promised / max(math.hypot(*move), 1e-6))
            if x is start or (promised < 3 * _CONVERGED and np.abs((x - start) / scales).max() < _SAME_SLOPES):
                break
        return Estimate(x, np.linalg.inv(slopes.T @ slopes + np.diag(self._unknowns.doubts**-2)), chi2)

    def foreseen(self, x: Floats, factors: Iterable[float]) -> list[Floats]:
        """The covariance that the same experiments would leave, for each of these factors on the time allowed."""
        slopes, sizes = self._slopes(x), [2 * one.data.size for one in self.records]
        worths = (np.repeat([one.worth(longer) for one in self.records], sizes) for longer in factors)
        return [np.linalg.inv(slopes.T * worth @ slopes + np.diag(self._unknowns.doubts**-2)) for worth in worths]

    def ranked(
        self, candidates: Iterable[Floats], delays: Sequence[float], *, sized: bool
    ) -> list[tuple[float, Floats]]:
        """Starts for a fit with their χ², the best first. Each gets the change of delay that suits it.

        Unless they are `sized` already, each also gets the count that suits it.
        """
        found, echoes = [], [one for one in self.records if one.replay.is_echo]
        for candidate in candidates:
            fields = [one.field(self._rig(candidate)) for one in echoes]
            trials = []
            for x in (candidate + along(DELAY=delay) for delay in delays):
                rig = self._rig(x)
                shown = [one.weight * one.shown(rig, field) for one, field in zip(echoes, fields, strict=True)]
                match = sum(one.weight * abs(np.vdot(s, one.data)) for one, s in zip(echoes, shown, strict=True))
                power = sum(np.linalg.norm(s) ** 2 for s in shown) or 1.0
                factor = 1.0 if sized else float(np.clip(match / power, 1e-2, 1e2))
                x = x + math.log(factor) * _LIKE_COUNT
                trials.append((factor * (factor * power - 2 * match) + self._prior(x)[0].sum(), x))
            found.append(min(trials, key=lambda trial: trial[0]))
        return sorted(found, key=lambda trial: trial[0])

    def echo_size(self, x: Floats) -> float:
        """How far the records' echoes stand above the noise, through the filter that is matched to this rig's."""
        rig, echoes = self._rig(x), [one for one in self.records if one.replay.is_echo]
        shapes = [one.fitted(rig) / one.sigma for one in echoes]
        match = sum(np.vdot(shape, one.data).real / one.sigma for shape, one in zip(shapes, echoes, strict=True))
        return float(match / (math.hypot(*(np.linalg.norm(shape) for shape in shapes)) or 1))
