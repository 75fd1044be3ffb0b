"""The steps that take a record apart: fit the prediction, measure the noise, and see what is left."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pulses.analysis.comparison.background import Background, Removal
from pulses.analysis.comparison.matching import EchoByEcho, Match, Matcher
from pulses.analysis.comparison.verdict import SIGNAL_BY_CHANCE, is_negligible
from pulses.analysis.records.alignment import Aligned
from pulses.analysis.records.baseline import idle_parts, level_of
from pulses.analysis.records.noise import noise_of
from pulses.analysis.records.noise_shape import Noise
from pulses.analysis.records.spectrum import Excess, Spectrum
from pulses.arrays import Floats, Samples
from pulses.compiler import Shot
from pulses.prediction import Trace

_SAME_BASELINE = 4
"""The baseline outside the windows is used if it is within so many σ of the one that is fitted inside."""


@dataclass(frozen=True, eq=False)
class Examination:
    """A record with one prediction fitted to it."""

    aligned: Aligned
    matcher: Matcher
    background: Background
    match: Match
    noise: Noise
    idle: list[Samples]
    """Parts of the record outside the windows that should hold only baseline and noise."""

    @cached_property
    def sigma(self) -> float:
        """The standard deviation of white samples that would be as noisy under the echo."""
        return math.sqrt(self.matcher.spectrum.mean_density(self.noise) / self.aligned.interval_s)

    @cached_property
    def band_hz(self) -> float:
        """Of the predicted echo."""
        return self.matcher.spectrum.band_hz()

    @cached_property
    def size(self) -> float:
        """Of the fitted echo, in units of this record's noise."""
        return abs(self.match.gain) * float(np.linalg.norm(self.aligned.seen(self.match.echo))) / self.sigma

    @cached_property
    def misfit(self) -> Excess:
        """What the fit leaves, beyond noise."""
        return self.excess(self.match.residual)

    @property
    def shape_fits(self) -> bool:
        """Whether the record is the prediction, scaled, as far as the noise lets that be seen."""
        return is_negligible(self.misfit, self.size)

    @cached_property
    def echo_by_echo(self) -> EchoByEcho:
        """The fit with a gain for each window."""
        return EchoByEcho.of(self.background, self.matcher.data, self.match)

    @cached_property
    def each_shape_fits(self) -> bool:
        """Whether every echo has its predicted shape, whatever their sizes."""
        return is_negligible(self.excess(self.echo_by_echo.residual), self.size)

    @cached_property
    def holds_signal(self) -> bool:
        """Whether the windows hold more than background and noise, of the predicted shape or of any other."""
        matcher, matches = self.matcher, (self.match, self.matcher.nominal(self.background))
        rest = self.background.fit(matcher.data).residual[: len(matcher.data)]
        return any(matcher.stands_out(m, self.sigma) for m in matches) or self.excess(rest).chance < SIGNAL_BY_CHANCE

    @cached_property
    def removal(self) -> Removal:
        """The background: from the fit if that explains the echoes, and else from where there are none."""
        if self.each_shape_fits:
            fit = self.echo_by_echo.background
            return Removal(fit.coefficients, self.sigma * fit.doubts())
        echo = self.aligned.seen(self.match.echo) * self.match.gain
        return self.background.from_ends(self.matcher.data, echo, self.idle, self.sigma)

    def with_background_fixed(self) -> "Examination":
        """Fitted again with `removal` taken off, since a free background would stand in for part of a wrong shape."""
        (sizes, doubts), channels, matcher = self.removal, self.background.channels, copy(self.matcher)
        matcher.data = matcher.data - sizes @ self.background.columns
        background, errors = self.background.removed(), np.linalg.norm(doubts, axis=0)[:channels] / self.sigma
        match = replace(matcher.best(background), baseline=sizes[:channels], baseline_errors=errors)
        return replace(self, matcher=matcher, background=background, match=match)

    def excess(self, stacked: Floats) -> Excess:
        """What a signal in the windows holds beyond this record's noise."""
        return Spectrum.of(self.aligned, stacked).excess(self.noise, self.band_hz)

    def against(self, shot: Shot, trace: Trace, phase_deg: float | None) -> "Examination":
        """The same record, noise and background, with the prediction for the same waveform on another rig."""
        aligned = replace(self.aligned, shot=shot)
        matcher = Matcher(aligned, trace, phase_deg)
        return replace(self, aligned=aligned, matcher=matcher, match=matcher.best(self.background))


def examine(aligned: Aligned, trace: Trace, phase_deg: float | None, noise: Noise | None) -> Examination:
    """Fit the predicted `trace` to the record.

    Args:
        aligned: The record.
        trace: The predicted echo.
        phase_deg: The receiver's phase, or None to fit it.
        noise: The record's noise, or None to measure it.
    """
    matcher, idle = Matcher(aligned, trace, phase_deg), idle_parts(aligned, trace)

    def fitted(background: Background) -> Examination:
        match = matcher.best(background)
        measured = noise or noise_of(aligned, match.residual)
        return Examination(aligned, matcher, background, match, measured, idle)

    found = fitted(Background.expected(aligned, matcher.echo))
    if not found.noise.known or not found.each_shape_fits:
        ringing = found.background.with_measured_ring_down(matcher.data, matcher.echo, found.sigma)
        found = found if ringing is found.background else fitted(ringing)
    return _with_baseline_from_outside(found)


def _with_baseline_from_outside(found: Examination) -> Examination:
    if not found.idle:
        return found
    level, match = level_of(found.idle, [found.sigma] * len(found.idle)), found.match
    gaps = np.abs(found.aligned.stacked(np.array([level.value])) - match.baseline)
    if (gaps > _SAME_BASELINE * np.hypot(found.sigma * match.baseline_errors, level.error)).any():
        return found
    background = found.background.anchored(level, found.sigma)
    return replace(found, background=background, match=found.matcher.best(background))
