"""A few couplings that stand for the whole spread of them (Gaussian quadrature)."""

import math
import sys
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import roots_legendre

from pulses.arrays import Floats
from pulses.spec.spins import CouplingTable, Spins

COUPLING_ERROR = 2e-4
"""What a solver allows its sum over the couplings. It matches the error of the time steps."""
_EQUAL = 1e-9
"""Couplings that differ by less than this share are one."""
_EXHAUSTED = 1e-12
"""A Lanczos vector this much smaller than the values is only rounding: the table has no further nodes."""


def coupling_range(spins: Spins) -> tuple[float, float]:
    """The weakest and strongest g, in rad/s."""
    spread = spins.coupling_spread
    if isinstance(spread, CouplingTable):
        present = np.array(spread.couplings_hz)[np.array(spread.weights) > 0]
        return math.tau * float(present.min()), math.tau * float(present.max())
    nominal = math.tau * spins.coupling_hz
    return nominal * (1 - spread), nominal * (1 + spread)


def distinct_couplings(spins: Spins) -> int:
    """How many different couplings the spins have. A continuous spread has `sys.maxsize`."""
    low, high = coupling_range(spins)
    if high - low <= _EQUAL * high:
        return 1
    spread = spins.coupling_spread
    return len(set(spread.couplings_hz)) if isinstance(spread, CouplingTable) else sys.maxsize


def coupling_nodes(spins: Spins, count: int) -> tuple[Floats, Floats]:
    """Gaussian quadrature over the couplings, with at most `count` nodes.

    Returns:
        The rising couplings g in rad/s, and their shares of the spins, which add up to 1.
    """
    low, high = coupling_range(spins)
    spread = spins.coupling_spread
    if distinct_couplings(spins) == 1:
        return np.array([high]), np.ones(1)
    if isinstance(spread, CouplingTable):
        couplings, group = np.unique(math.tau * np.array(spread.couplings_hz), return_inverse=True)
        shares = np.bincount(group, spread.weights) / sum(spread.weights)
        couplings, shares = couplings[shares > 0], shares[shares > 0]
        return (couplings, shares) if len(couplings) <= count else condense(couplings, shares, count)
    nodes, weights = _legendre(count)
    return (high + low) / 2 + (high - low) / 2 * nodes, weights / 2


def couplings_for(spins: Spins, area: float, tolerance: float = COUPLING_ERROR) -> int:
    """How many couplings stand for these spins to that tolerance, under a field with the area ∫|E| dt in s.

    The outermost coupling nutates by half the range times the area more than the middle one. The second term allows
    for the weights, which go as up to g³: one power from the emission, two from Purcell.
    """
    low, high = coupling_range(spins)
    phase_spread = (high - low) / 2 * area + 3 * (high - low) / (high + low)
    return min(nodes_for(phase_spread, tolerance), distinct_couplings(spins))


def nodes_for(phase_spread: float, tolerance: float) -> int:
    """How many Gaussian nodes average exp(i · phase_spread · x) over −1 ≤ x ≤ 1 to that tolerance.

    With n nodes the error is about π (phase_spread / 2)^2n / (2n)!.
    """
    # By Stirling's formula the error only begins to fall at n = e · phase_spread / 4, so start a little under that.
    count = max(1, int(math.e * phase_spread / 4 * 0.99) - 10)
    half = math.log(max(phase_spread, 1e-12) / 2)
    while 2 * count * half - math.lgamma(2 * count + 1) > math.log(tolerance / math.pi):
        count += 1
    return count


@lru_cache(maxsize=64)
def _legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_legendre(count)
    return nodes, weights


def condense(values: Floats, shares: Floats, count: int) -> tuple[Floats, Floats]:
    """Replace a table by `count` nodes that keep its first 2 × count moments (Lanczos, then Golub-Welsch).

    Args:
        values: Rising and positive.
        shares: The weight of each value. They add up to 1.
        count: The most nodes to return.

    Returns:
        The nodes and their shares.
    """
    basis = np.zeros((count, len(values)))
    basis[0] = np.sqrt(shares)
    diagonal, beside = [float(shares @ values)], []
    for k in range(1, count):
        vector = values * basis[k - 1]
        for _ in range(2):  # the second round removes what rounding left of the first
            vector -= (basis[:k] @ vector) @ basis[:k]
        norm = float(np.linalg.norm(vector))
        if norm < _EXHAUSTED * values[-1]:
            break
        basis[k] = vector / norm
        beside.append(norm)
        diagonal.append(float(basis[k] ** 2 @ values))
    nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside))
    return np.asarray(nodes, float), np.asarray(vectors[0] ** 2, float)
