"""What a comparison reports, and how it is put in plain words."""

from typing import Literal

from scipy.stats import f as fisher

from pulses.analysis.records.curve import Curve
from pulses.spec.base import Spec

Verdict = Literal["agrees", "weaker", "stronger", "other_shape", "no_echo"]

_SAME_SIZE = 0.05
_SAME_SHAPE = 0.02
"""Differences under these shares are not worth a verdict, however sure they are."""


class Estimate(Spec):
    """A value with one standard deviation."""

    value: float
    error: float

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(value=self.value * factor, error=self.error * factor)


class EchoComparison(Spec):
    start_s: float
    stop_s: float
    predicted_snr: float
    measured_snr: Estimate | None
    """At the common phase and delay, so noise can make it negative."""


class Comparison(Spec):
    """Measured against predicted. What the record cannot tell is None."""

    verdict: Verdict
    summary: str
    echo_found: bool
    predicted_snr: float
    measured_snr: Estimate | None
    """Of a single shot."""
    snr_upper_limit: float | None
    """Where no echo is found: the single-shot SNR is under this, at about 97 % confidence."""
    ratio: Estimate | None
    """Measured over predicted."""
    implied_spins: Estimate | None
    """The rig's `count` times the ratio, which holds while back-action is weak."""
    gain: Estimate | None
    """The record's unit per unit of √κ_c E, if the rig is right."""
    phase_deg: Estimate | None
    delay_s: Estimate | None
    baseline_i: Estimate
    baseline_q: Estimate | None
    noise_per_root_hz: float
    """Of this record, per quadrature, at the echo's frequencies."""
    reduced_chi2: float
    """Of the residual within the echo's band."""
    degrees_of_freedom: int
    echoes: list[EchoComparison]
    curve: Curve
    warnings: list[str]


def verdict_of(
    found: bool, ratio: Estimate, reduced_chi2: float, freedom: int, noise_error: float, misfit: float
) -> tuple[Verdict, str]:
    """`misfit` is the residual beyond the noise, as a share of the echo."""
    if not found:
        visible = 1 / ratio.error
        if visible > 7:
            return (
                "no_echo",
                f"No echo is found, though the predicted one would stand {visible:.0f} times above the noise.",
            )
        return "no_echo", "No echo is found, but the predicted one could be lost in this noise too. Average more shots."
    size = f"{ratio.value:.3f} ± {ratio.error:.2g} of the predicted SNR"
    if misfit > _SAME_SHAPE and fisher.sf(reduced_chi2, freedom, 2 / noise_error**2) < 1e-3:
        return "other_shape", (
            f"The echo's shape differs from the prediction by {misfit:.0%} (reduced χ² {reduced_chi2:.3g}), and it has "
            f"{size}. Calibrate κ, the detuning and the drive's scale."
        )
    if abs(ratio.value - 1) <= max(_SAME_SIZE, 3 * ratio.error):
        return "agrees", f"The echo agrees with the prediction: it has the same shape, and {size}."
    advice = "Check averages, the spin count, T2, the added noise and the drive's scale."
    return "weaker" if ratio.value < 1 else "stronger", f"The echo has the predicted shape, but {size}. {advice}"
