"""The verdict of a comparison, and the same in plain words."""

import math

from pulses.analysis.comparison.examination import Examination
from pulses.analysis.comparison.result import Estimate, Verdict
from pulses.analysis.comparison.sizes import Content

_SAME_SIZE = 0.05
"""A difference in size under this share is not worth a verdict, however sure it is."""
_VISIBLE = 7
"""An echo that stands so many times above the noise is found 999 times in 1000."""
_SMALLEST_MISFIT = 7
"""Likewise, a difference in shape must stand about this far above the noise to show."""
_NEARLY_ALIKE = 0.98
"""Above this overlap, two echoes look the same in a plot."""
_WORTH_SAYING, _TOO_FAINT = 0.1, 0.7
"""If the noise could hide a difference in shape of the first share, the summary says so. Beyond the second, it claims
nothing of the shape."""


def same_size(ratio: Estimate) -> bool:
    """Whether a ratio of measured to predicted is 1, within 5 % or 3σ."""
    return abs(ratio.value - 1) <= max(_SAME_SIZE, 3 * ratio.error)


def verdict_of(found: Examination, ratio: Estimate) -> Verdict:
    """Each verdict is reached only if none before it applies."""
    if not found.noise.known:
        return "cannot_tell"
    if not found.holds_signal:
        return "no_echo"
    if not found.shape_fits:
        return "other_shape"
    return "agrees" if same_size(ratio) else "weaker" if ratio.value < 1 else "stronger"


def unmeasured_summary(verdict: Verdict, ratio: Estimate) -> str:
    """The words for `cannot_tell` or `no_echo`."""
    if verdict == "cannot_tell":
        return (
            "This record does not show its own noise, so nothing in it can be judged. Give noise_per_root_hz or a "
            "record without spins, or record for longer or with a wider bandwidth."
        )
    if (visible := 1 / (ratio.error or math.inf)) > _VISIBLE:
        return f"No echo is found, though the predicted one would stand {visible:.0f} times above the noise."
    return "No echo is found, but the predicted one could be lost in this noise too. Average more shots."


def summary_of(verdict: Verdict, found: Examination, ratio: Estimate, content: Content | None) -> str:
    """The verdict in a sentence or two."""
    if verdict in ("cannot_tell", "no_echo"):
        return unmeasured_summary(verdict, ratio)
    if verdict == "other_shape":
        if content is None:
            return "The echo's shape differs from the prediction, and it cannot be told from ring-down and baseline."
        snr, overlap = content
        return (
            f"The echo's shape differs from the prediction: the windows hold an SNR of {snr.value:.3g} ± "
            f"{snr.error:.2g}, and its overlap with the predicted shape is {overlap:.3f}."
            + " The difference is slight, but stands out of the noise."
            * (overlap > _NEARLY_ALIKE)
        )
    size, hidden = f"{ratio.value:.3f} ± {ratio.error:.2g} of the predicted SNR", _SMALLEST_MISFIT / (found.size or 1)
    if hidden > _TOO_FAINT:
        return f"An echo is found, with {size}. It is too faint for a wrong shape to show; average more shots."
    text = f"The echo has the predicted shape, but {size}. Check averages and the added noise."
    if verdict == "agrees":
        text = f"The echo agrees with the prediction: it has the same shape, and {size}."
    return text + f" This noise could hide a difference in shape of {hidden:.0%}." * (hidden > _WORTH_SAYING)
