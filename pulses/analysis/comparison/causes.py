"""What would explain a disagreement: each suspect is changed alone, and the record is fitted again.

A change is scored by the χ² of the shape that it predicts, plus a penalty for the size. The penalty grows only
slowly, since a wrong `averages` or added noise changes the size too and must not hide a cause that fits the shape.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy.interpolate import CubicSpline

from pulses.analysis.comparison.examination import Examination
from pulses.analysis.comparison.mistakes import mistakes_in
from pulses.analysis.comparison.result import Cause, Estimate, Verdict
from pulses.analysis.comparison.sizes import matched_snr
from pulses.analysis.comparison.suspects import Suspect, suspects_of
from pulses.analysis.comparison.verdict import same_size
from pulses.analysis.records.spectrum import Spectrum
from pulses.arrays import Floats
from pulses.errors import InputError
from pulses.prediction import Trace, predict
from pulses.progress import OutOfTime, Progress, timed

_FIRST_TRIALS, _FURTHEST, _REFINEMENTS = (-1.0, 1.0, -2.0, 2.0), 4.0, 6
"""In a suspect's steps: where it is tried first and at most, and how many more trials may close in on the best."""
_GRID_POINTS, _NEARBY = 240, np.outer((-1, 1), np.geomspace(1e-4, 0.1, 30)).ravel()
"""The splines are read at so many even points, and at these distances from the best trial."""
_VANISHED = 1e-9
"""A trial whose echo is under this share of the believed one has no shape left to fit."""
_WORTH_A_TRIAL, _LEAST_GAIN = 0.2, 0.3
"""The search goes on while it expects to remove this share of the score, and at least so much."""
_SHAPE_ERROR, _SIZE_ERROR = 1e-3, 0.02
"""Differences of these shares are within what the model and the solver can be trusted to."""
_SIZE_TAIL = 4
"""The penalty for a size that is z σ off is this number times ln(1 + z² / this number)."""
_MOSTLY = 0.5
"""A change that leaves less than this share of the difference in shape is named, even if it does not fit."""
_MOST_CAUSES = 4


@dataclass(frozen=True)
class Search:
    """The settings of a search for causes, as `compare` documents them."""

    phase_deg: float | None
    time_s: float
    relaxation: bool
    progress: Progress | None


class _Trial(NamedTuple):
    shape: Floats
    """The residual's terms, in units of what noise and the model's own error allow."""
    size: float
    """How many σ the size is off."""
    ratio: Estimate
    fits: bool
    misfit: float
    """The residual beyond noise, in units of the noise."""
    floor: float
    """The χ² that noise alone would give, which is taken off the score."""

    @property
    def score(self) -> float:
        return float(_score(self.shape, self.size, self.floor))


def likely_causes(found: Examination, trace: Trace, verdict: Verdict, search: Search) -> tuple[list[Cause], list[str]]:
    """The causes, the likeliest first, and warnings if the search fell short. A record with no echo fixes no field."""
    if verdict in ("agrees", "cannot_tell") or not search.time_s:
        return [], []
    judge, warnings = _Judge(found, search), []
    believed = judge.trial(found)._replace(fits=verdict in ("weaker", "stronger"))
    ranked = []
    for field, value, name, other in mistakes_in(found, trace, search.phase_deg):
        trial = judge.trial(other)
        if other.holds_signal:
            ranked.append((trial.score, _cause(field, value, name, trial, believed)))

    tried = {suspect: {0.0: believed} for suspect in suspects_of(found.aligned.shot) if verdict != "no_echo"}
    searches = [judge.search(suspect, trials) for suspect, trials in tried.items()]
    try:
        while searches:  # in turns, so that every suspect has had its first trials if the time runs out
            searches = [one for one in searches if next(one, False)]
    except OutOfTime:
        warnings.append(f"The search for causes stopped after {search.time_s:g} s. Raise cause_search_s to finish it.")
    if judge.too_costly:
        warnings.append(f"The search for causes is incomplete, since some rigs were not solved: {judge.too_costly}.")
    for suspect, trials in tried.items():
        x, best = min(trials.items(), key=lambda item: item[1].score)
        if cause := _cause(suspect.path, suspect.value(x), suspect.name, best, believed):
            cause = cause.model_copy(update={"rig_changes": suspect.changes(found.aligned.shot.rig, x)})
        ranked.append((best.score + suspect.handicap, cause))
    return [cause for _, cause in sorted(ranked, key=lambda pair: pair[0]) if cause][:_MOST_CAUSES], warnings


def _cause(field: str, value: float, name: str, trial: _Trial, believed: _Trial) -> Cause | None:
    """None unless the change explains what was wrong."""
    ratio = f"{trial.ratio.value:.2f} ± {trial.ratio.error:.2f} of the predicted SNR"
    if trial.fits and same_size(trial.ratio):
        effect = "the size agrees, as the shape did" if believed.fits else "shape and size both agree"
    elif believed.fits:
        return None
    elif trial.fits:
        effect = f"the shape agrees, and the echo has {ratio}"
    elif trial.misfit < _MOSTLY * believed.misfit:
        effect = f"{1 - trial.misfit / believed.misfit:.0%} of the difference in shape goes, and the echo has {ratio}"
    else:
        return None
    return Cause(field=field, suggested=value, why=f"With a change to {name}, {effect}.")


def _score(shape: Floats, size: float | Floats, floor: float) -> Floats:
    return np.asarray(np.sum(shape**2, axis=-1) - floor + _SIZE_TAIL * np.log1p(np.square(size) / _SIZE_TAIL))


class _Judge:
    """Scores other predictions against one record."""

    def __init__(self, found: Examination, search: Search) -> None:
        self._found, self._search, self._check_time = found, search, timed(search.progress, search.time_s)
        self.too_costly: str | None = None
        residual = Spectrum.of(found.aligned, found.match.residual)
        self._band_hz = residual.filled_hz(found.noise, found.band_hz)
        self._unit = math.sqrt(1 + _SHAPE_ERROR**2 * (found.size**2 + found.misfit.energy))

    def trial(self, fit: Examination) -> _Trial:
        terms = Spectrum.of(fit.aligned, fit.match.residual).whitened(fit.noise, self._band_hz)
        ratio = matched_snr(fit, signed=self._search.phase_deg is not None).ratio
        value = max(ratio.value, ratio.error, 1e-300)
        size = math.log(value) / math.hypot(ratio.error / value, _SIZE_ERROR)
        return _Trial(
            terms.view(float) / self._unit,
            size,
            ratio,
            fit.shape_fits,
            math.sqrt(fit.misfit.energy),
            terms.view(float).size / self._unit**2,
        )

    def search(self, suspect: Suspect, trials: dict[float, _Trial]) -> Iterator[bool]:
        """Add to `trials`, pausing after each. Splines through the residuals so far say where to try next."""
        low, high = -_FURTHEST, _FURTHEST
        for count in range(len(_FIRST_TRIALS) + _REFINEMENTS):
            x = _FIRST_TRIALS[count] if count < len(_FIRST_TRIALS) else _promising(trials, low, high)
            if x is None:
                return
            try:
                trials[x] = self._with(suspect, x)
            except (ValidationError, InputError) as error:  # no such rig, one that the solver refuses, or no echo
                if isinstance(error, InputError) and error.field == "sequence" and error.limit is not None:
                    self.too_costly = error.message
                halfway = (x + min(trials, key=lambda valid: abs(valid - x))) / 2
                low, high = (low, min(high, halfway)) if x > 0 else (max(low, halfway), high)
            yield True

    def _with(self, suspect: Suspect, x: float) -> _Trial:
        self._check_time(0.0)
        aligned = self._found.aligned
        shot = aligned.shot.played_on(suspect.applied(aligned.shot.rig, x))
        trace = predict(shot, relaxation=self._search.relaxation, progress=self._check_time).trace
        if not np.abs(trace.field).max() > _VANISHED * np.abs(self._found.matcher.echo).max():
            raise InputError(suspect.path, "this value leaves no echo")
        return self.trial(self._found.against(shot, trace, self._search.phase_deg))


def _promising(trials: dict[float, _Trial], low: float, high: float) -> float | None:
    """Where the trials so far promise a clearly better score, at most one step beyond them; or None."""
    xs = sorted(trials)
    if len(xs) < 2:
        return None
    best = min(xs, key=lambda x: trials[x].score)
    shapes, sizes = CubicSpline(xs, [trials[x].shape for x in xs]), CubicSpline(xs, [trials[x].size for x in xs])
    grid = np.clip(np.append(np.linspace(xs[0] - 1, xs[-1] + 1, _GRID_POINTS), best + _NEARBY), low, high)
    scores, score = _score(shapes(grid), sizes(grid), trials[best].floor), trials[best].score
    x = float(grid[np.argmin(scores)])
    return x if score - scores.min() > max(_LEAST_GAIN, _WORTH_A_TRIAL * score) and x not in trials else None
