"""A finished design."""

from typing import Literal

from pulses.errors import InputError
from pulses.spec.base import Spec
from pulses.spec.pulse import Pulse
from pulses.spec.sequence import Sequence


class Figures(Spec):
    """From the full solver, or for a rotation from a fine map, on the quantised waveform."""

    snr: float | None = None
    ideal_snr: float | None = None
    """Of one echo, also where `snr` is a train's."""
    cycled_snr: float | None = None
    """With a two-step phase cycle, where the refocusing pulse's free induction could reach the window."""
    excited_spins: float | None = None
    min_spins: float | None = None
    worst_snr: float | None = None
    """Over the corners of `robust`, with the same waveform."""
    worst_share_of_ideal: float | None = None
    fidelity: float | None = None
    worst_fidelity: float | None = None
    peak_volts: float
    peak_photons: float
    end_photons: float
    """The most that a pulse leaves in the resonator."""
    bandwidth_hz: float
    """99 % of each pulse's energy lies within this much of the carrier."""


class Judged(Spec):
    """A sequence for the goal `echo`, or a pulse for `rotation`, with its figures."""

    sequence: Sequence | None = None
    pulse: Pulse | None = None
    figures: Figures
    warnings: tuple[str, ...] = ()


class Design(Judged):
    """The best that the search found, beside ordinary pulses under the same limits on volts and photons."""

    baselines: dict[str, Judged]
    """`square` and `bump`, each at its best. One that no duration lets meet the goal is left out."""
    iterations: int
    stopped: Literal["cancelled", "out_of_time"] | None = None
    """Why the search ended early, if it did."""


class DesignFailed(InputError):
    """The search ended short of the goal. The message names the limit and what would do; `best` is what it reached."""

    def __init__(self, field: str, message: str, value: object, limit: object, best: Design | None) -> None:
        super().__init__(field, message, value=value, limit=limit)
        self.best = best
