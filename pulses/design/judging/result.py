"""A finished design."""

from typing import Literal

from pulses.errors import InputError
from pulses.spec.base import Spec
from pulses.spec.pulse import Pulse
from pulses.spec.sequence import Sequence


class Figures(Spec):
    """What the quantised waveform achieves: by the full solver for a pair, and by a fine map for a rotation."""

    snr: float | None = None
    """The SNR of one shot, in the goal's `initial_state`. For a train it is the total over its echoes."""
    ideal_snr: float | None = None
    """The SNR of one echo after perfect rotations of saturated spins, also where `snr` is a train's."""
    cycled_snr: float | None = None
    """The SNR with a two-step phase cycle, where the refocusing pulse's free induction could reach the window."""
    excited_spins: float | None = None
    """The spins that the exciting pulse tips, as in a prediction."""
    min_spins: float | None = None
    """`excited_spins` / `snr`, or over `cycled_snr` where that is more than 2 % lower."""
    snr_per_root_s: float | None = None
    """The SNR after one second of shots at the sequence's `repetition_rate_hz`, as in a prediction."""
    spins_per_root_hz: float | None = None
    """`min_spins` over the root of that rate."""
    worst_snr: float | None = None
    """The lowest SNR that the same waveform gives over the corners of `robust`."""
    worst_share_of_ideal: float | None = None
    """The lowest ratio of SNR to ideal SNR over those corners."""
    fidelity: float | None = None
    """A rotation's mean fidelity over the goal's offsets and couplings."""
    worst_fidelity: float | None = None
    """The lowest mean fidelity over the corners of `robust`."""
    peak_volts: float
    """The largest √(I² + Q²) at the AWG."""
    peak_photons: float
    """The most photons that the resonator holds, without spins."""
    end_photons: float
    """The most photons that a pulse leaves in the resonator."""
    bandwidth_hz: float
    """99 % of each pulse's energy lies within this much of the carrier."""


class Judged(Spec):
    """Pulses with their figures."""

    sequence: Sequence | None = None
    """For the goal `echo`: the two pulses with their timing, ready to compile."""
    pulse: Pulse | None = None
    """For the goal `rotation`: the one pulse."""
    figures: Figures
    warnings: tuple[str, ...] = ()


class Design(Judged):
    """The best that the search found, beside ordinary pulses under the same limits on volts and photons."""

    baselines: dict[str, Judged]
    """`square` and `bump` pulses at their best durations. A shape that cannot meet the goal is left out, and so is one
    that would hold up a cancelled design."""
    iterations: int
    """The iterations of the search, over all starts."""
    stopped: Literal["cancelled", "out_of_time"] | None = None
    """Why the search ended early, if it did."""


class DesignFailed(InputError):
    """The search ended short of the goal.

    Where easing one limit would do, `field` names it and `limit` is a value that works. `best` is the `Design` that the
    search reached, or None if no pulse kept the limits.
    """

    def __init__(self, field: str, message: str, value: object, limit: object, best: Design | None) -> None:
        super().__init__(field, message, value=value, limit=limit)
        self.best = best
