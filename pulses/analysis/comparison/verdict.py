"""The verdict on one echo or on a scan's curve, and the same in plain words."""

import math
from typing import Protocol

from pulses.analysis.comparison.result import Estimate, Verdict
from pulses.analysis.records.noise_shape import Noise
from pulses.analysis.records.spectrum import Excess

NOTHING_FOUND = ("no_echo", "cannot_tell")
"""The verdicts with which a fit has no echo to follow."""
SIGNAL_BY_CHANCE = 2e-4
"""The chance that noise alone is taken for an echo of some other shape."""
_MISFIT_BY_CHANCE = 1e-3
"""The chance that noise alone is taken for a difference in shape."""
_SAME_SHAPE, _SAME_SIZE = 0.02, 0.05
"""Differences under these shares of the echo are not worth a verdict, however sure they are."""
_VISIBLE = 7
"""An echo, or a difference in its shape, that stands so many times above the noise is found 999 times in 1000."""
_WORTH_SAYING, _TOO_FAINT = 0.1, 0.7
"""If the noise could hide a difference in shape of the first share, the summary says so. Beyond the second, it claims
nothing of the shape."""


class Finding(Protocol):
    """A prediction that has been fitted to a record."""

    @property
    def noise(self) -> Noise:
        """Of the record."""

    @property
    def size(self) -> float:
        """Of the fitted prediction, in units of the noise."""

    @property
    def misfit(self) -> Excess:
        """What the fit leaves, beyond noise."""

    @property
    def holds_signal(self) -> bool:
        """Whether the record holds more than background and noise, of the predicted shape or of any other."""


def stands_out(misfit: Excess) -> bool:
    """Whether a fit leaves more than noise."""
    return misfit.chance <= _MISFIT_BY_CHANCE


def is_negligible(misfit: Excess, size: float) -> bool:
    """Whether a misfit is only noise, or is slight beside a signal of that size in units of the noise."""
    return not stands_out(misfit) or misfit.energy < (_SAME_SHAPE * size) ** 2


def widening(found: Finding, reduced_chi2: float) -> float:
    """The factor on the errors of the gain, the phase and the delay. Averaging lowers the noise, but not a misfit."""
    return math.sqrt(max(reduced_chi2, 1)) if stands_out(found.misfit) else 1.0


def same_size(ratio: Estimate) -> bool:
    """Whether a ratio of measured to predicted is 1, within 5 % or 3σ."""
    return abs(ratio.value - 1) <= max(_SAME_SIZE, 3 * ratio.error)


def verdict_of(found: Finding, ratio: Estimate) -> Verdict:
    """Each verdict is reached only if none before it applies."""
    if not found.noise.known:
        return "cannot_tell"
    if not found.holds_signal:
        return "no_echo"
    if not is_negligible(found.misfit, found.size):
        return "other_shape"
    return "agrees" if same_size(ratio) else "weaker" if ratio.value < 1 else "stronger"


def summary_of(subject: str, verdict: Verdict, found: Finding, ratio: Estimate) -> str:
    """Any verdict but `other_shape` in a sentence or two. The subject is `echo` or `curve`."""
    if verdict == "cannot_tell":
        return (
            "This record does not show its own noise, so nothing in it can be judged. Give noise_per_root_hz or a "
            "record without spins, or record for longer or with a wider bandwidth."
        )
    if verdict == "no_echo":
        if (visible := 1 / (ratio.error or math.inf)) > _VISIBLE:
            return f"No echo is found, though the predicted one would stand {visible:.0f} times above the noise."
        return "No echo is found, but the predicted one could be lost in this noise too. Average more shots."
    size, hidden = f"{ratio.value:.3f} ± {ratio.error:.2g} of the predicted SNR", _VISIBLE / (abs(found.size) or 1)
    if hidden > _TOO_FAINT:
        return f"An echo is found, with {size}. It is too faint for a wrong shape to show; average more shots."
    text = f"The {subject} has the predicted shape, but {size}. Check averages and the added noise."
    if verdict == "agrees":
        text = f"The {subject} agrees with the prediction: it has the same shape, and {size}."
    if stands_out(found.misfit):
        percent = 100 * math.sqrt(found.misfit.energy) / abs(found.size)
        return (
            f"{text} A difference in shape of {percent:.2g}% stands out of the noise and raises χ², but anything under "
            f"{_SAME_SHAPE:.0%} counts as the same shape."
        )
    return text + f" This noise could hide a difference in shape of {hidden:.0%}." * (hidden > _WORTH_SAYING)
