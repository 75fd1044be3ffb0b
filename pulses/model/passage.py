"""A field whose frequency is swept through a spin's resonance, after Landau and Zener.

The adiabaticity is Q = ω₁² / |dω/dt| at the crossing, where ω₁ = g|E| is the nutation rate. A spin along z flips with
the probability 1 − exp(−πQ/2), so it turns by θ with cos(θ/2) = exp(−πQ/4). The functions here take numbers only.
"""

import math


def passage_angle(adiabaticity: float) -> float:
    """The angle in radians by which a passage of that adiabaticity turns a spin away from z."""
    return 2 * math.acos(math.exp(-math.pi * adiabaticity / 4))


def adiabaticity_for(angle: float) -> float:
    """The adiabaticity of a passage that turns a spin by an angle in radians. It grows without bound towards π."""
    return abs(4 / math.pi * math.log(math.cos(angle / 2)))


def passage_nutation(adiabaticity: float, sweep_rate: float) -> float:
    """The nutation rate ω₁ in rad/s that has this adiabaticity under a sweep of dω/dt in rad/s²."""
    return math.sqrt(adiabaticity * abs(sweep_rate))
